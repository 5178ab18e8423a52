package tenure.keycloak;

import java.util.Optional;
import java.util.function.Function;
import org.jboss.logging.Logger;
import org.keycloak.events.Event;
import org.keycloak.events.EventListenerProvider;
import org.keycloak.events.admin.AdminEvent;
import org.keycloak.models.KeycloakSession;
import org.keycloak.models.RealmModel;
import org.keycloak.models.UserModel;

/** Collects the hints of one Keycloak request, while its session can still be read. */
final class TenureListener implements EventListenerProvider {
    private static final Logger LOG = Logger.getLogger(TenureListener.class);

    private final KeycloakSession session;
    private final Settings settings;
    private final AfterCommit afterCommit;

    TenureListener(KeycloakSession session, Settings settings, AfterCommit afterCommit) {
        this.session = session;
        this.settings = settings;
        this.afterCommit = afterCommit;
    }

    @Override
    public void onEvent(Event event) {
        collect(event.getRealmId(), rules -> rules.hintFor(event));
    }

    @Override
    public void onEvent(AdminEvent event, boolean includeRepresentation) {
        collect(event.getRealmId(), rules -> rules.hintFor(event));
    }

    @Override
    public void close() {}

    private void collect(String realmId, Function<HintRules, Optional<Hint>> choose) {
        try {
            RealmModel realm = session.realms().getRealm(realmId);
            if (realm == null) {
                return;
            }
            HintRules rules = new HintRules(realm.getName(), id -> username(realm, id));
            choose.apply(rules).ifPresent(hint -> afterCommit.add(hint, settings.forRealm(realm::getAttribute)));
        } catch (RuntimeException e) {
            // No hint is worth a failed login.
            LOG.warnf("Dropped a hint of realm %s: %s", realmId, e);
        }
    }

    private Optional<String> username(RealmModel realm, String id) {
        return Optional.ofNullable(session.users().getUserById(realm, id)).map(UserModel::getUsername);
    }
}
