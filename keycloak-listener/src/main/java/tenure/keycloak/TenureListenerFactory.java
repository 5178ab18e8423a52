package tenure.keycloak;

import org.keycloak.Config;
import org.keycloak.events.EventListenerProvider;
import org.keycloak.events.EventListenerProviderFactory;
import org.keycloak.models.KeycloakSession;
import org.keycloak.models.KeycloakSessionFactory;

/** What Keycloak loads: the event listener {@code tenure}. */
public final class TenureListenerFactory implements EventListenerProviderFactory {
    private final Links links = new Links();
    private Settings settings;

    @Override
    public String getId() {
        return "tenure";
    }

    @Override
    public void init(Config.Scope config) {
        settings = Settings.read(config::get);
    }

    @Override
    public void postInit(KeycloakSessionFactory factory) {
        // Where realms choose their servers, perhaps none of them uses this one.
        if (!settings.allowRealmSettings()) {
            links.to(settings.server());
        }
    }

    @Override
    public EventListenerProvider create(KeycloakSession session) {
        AfterCommit afterCommit =
                new AfterCommit((hint, realm) -> links.to(realm.server()).send(hint, realm.prefix(), realm.replyWait()));
        session.getTransactionManager().enlistAfterCompletion(afterCommit);
        return new TenureListener(session, settings, afterCommit);
    }

    @Override
    public void close() {
        links.close();
    }
}
