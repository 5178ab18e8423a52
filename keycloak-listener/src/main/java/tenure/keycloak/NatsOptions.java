package tenure.keycloak;

import io.nats.client.ErrorListener;
import io.nats.client.Nats;
import io.nats.client.Options;
import java.io.IOException;
import java.security.GeneralSecurityException;
import java.time.Duration;
import java.util.Locale;

/** Sets the NATS client up so that it never blocks a login and never hoards hints. */
final class NatsOptions {
    private static final int MAX_QUEUED_HINTS = 1_000;

    private NatsOptions() {}

    static Options of(Settings.Server server, ErrorListener errors) throws IOException, GeneralSecurityException {
        Options.Builder options = new Options.Builder()
                .server(server.url())
                .connectionName("tenure-keycloak-listener")
                .errorListener(errors)
                // Link reconnects. The client's own way gives up for good after two refused logins.
                .noReconnect()
                .reconnectBufferSize(0)
                .maxMessagesInOutgoingQueue(MAX_QUEUED_HINTS)
                .discardMessagesWhenOutgoingQueueFull()
                // Until a silent server is noticed, each registration waits in full.
                .pingInterval(Duration.ofSeconds(5))
                .maxPingsOut(2);
        if (server.user() != null) {
            options.userInfo(server.user(), server.password() == null ? "" : server.password());
        }
        if (server.credentialsFile() != null) {
            options.authHandler(Nats.credentials(server.credentialsFile()));
        }
        if (server.caFile() != null || server.url().toLowerCase(Locale.ROOT).matches(".*\\b(tls|wss)://.*")) {
            // Resolved first, the name would be lost and the certificate checked against an address.
            options.noResolveHostnames().sslContext(Tls.context(server.caFile()));
        }
        return options.build();
    }
}
