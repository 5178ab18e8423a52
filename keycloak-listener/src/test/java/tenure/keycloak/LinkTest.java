package tenure.keycloak;

import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertTimeoutPreemptively;

import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.time.Duration;
import org.junit.jupiter.api.Test;

class LinkTest {
    @Test
    void nobodyWaitsForAServerThatIsDown() throws IOException {
        // Bound but not listening: it refuses connections, and nothing else can take the port.
        try (Socket down = new Socket()) {
            down.bind(new InetSocketAddress("127.0.0.1", 0));
            assertReturnsSoon("nats://127.0.0.1:" + down.getLocalPort(), Duration.ofMinutes(1));
        }
    }

    @Test
    void aServerThatSaysNothingCostsOnlyTheWait() throws IOException {
        try (ServerSocket silent = new ServerSocket(0, 1, InetAddress.getByName("127.0.0.1"))) {
            assertReturnsSoon("nats://127.0.0.1:" + silent.getLocalPort(), Duration.ofMillis(50));
        }
    }

    @Test
    void aBadUrlFailsNoLogin() {
        assertReturnsSoon("not a url", Duration.ofMinutes(1));
    }

    private static void assertReturnsSoon(String url, Duration wait) {
        Link link = Link.open(new Settings.Server(url, null, null, null, null));
        try {
            Hint hint = Hint.user("lab", "u1", "mira", true);
            assertTimeoutPreemptively(Duration.ofSeconds(20), () -> link.send(hint, "tenure", wait));
            assertFalse(link.isConnected());
        } finally {
            link.close();
        }
    }
}
