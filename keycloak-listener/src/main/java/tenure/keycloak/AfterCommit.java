package tenure.keycloak;

import java.util.LinkedHashSet;
import java.util.Set;
import org.keycloak.models.AbstractKeycloakTransaction;

/**
 * Holds hints back until Keycloak has committed, since Tenure could not see the change before.
 * They go out before the browser is answered, which is what gets the groups into the first token.
 */
final class AfterCommit extends AbstractKeycloakTransaction {
    /** A set, since one request can raise several events for a person, who should wait only once. */
    private final Set<Delivery> deliveries = new LinkedHashSet<>();

    private final Sender sender;

    interface Sender {
        void send(Hint hint, Settings settings);
    }

    private record Delivery(Hint hint, Settings settings) {}

    AfterCommit(Sender sender) {
        this.sender = sender;
    }

    void add(Hint hint, Settings settings) {
        deliveries.add(new Delivery(hint, settings));
    }

    @Override
    protected void commitImpl() {
        deliveries.forEach(delivery -> sender.send(delivery.hint(), delivery.settings()));
        deliveries.clear();
    }

    @Override
    protected void rollbackImpl() {
        deliveries.clear();
    }
}
