package tenure.keycloak;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.time.Duration;
import java.util.Map;
import org.junit.jupiter.api.Test;

class SettingsTest {
    private static final Map<String, String> REALM =
            Map.of("tenure.nats.url", "nats://127.0.0.1:4333", "tenure.nats.prefix", "lab");

    @Test
    void everyOptionMayBeLeftOut() {
        Settings settings = read(Map.of());
        assertEquals("tenure", settings.prefix());
        assertEquals(Duration.ofSeconds(1), settings.replyWait());
    }

    @Test
    void aRealmOverridesNothingUnlessAllowed() {
        Settings settings = read(Map.of());
        assertEquals(settings, settings.forRealm(REALM::get));
    }

    @Test
    void aServerThatARealmChoseGetsNoCredentials() {
        Settings settings = read(Map.of("allow-realm-settings", "true", "user", "u", "password", "p", "credentials-file", "f"))
                .forRealm(REALM::get);
        assertEquals(new Settings.Server("nats://127.0.0.1:4333", null, null, null, null), settings.server());
        assertEquals("lab", settings.prefix());
    }

    @Test
    void aBadValueIsRefusedByName() {
        Map.of("prefix", "tenure.>", "wait-millis", "1s").forEach((key, value) -> {
            Exception error = assertThrows(IllegalArgumentException.class, () -> read(Map.of(key, value)));
            assertTrue(error.getMessage().contains(key));
        });
    }

    @Test
    void printingShowsNoPassword() {
        Settings settings = read(Map.of("url", "nats://u:hidden@one:4222,u:hidden@two", "password", "hidden"));
        assertEquals("nats://one:4222,two", settings.server().toString());
        assertFalse(settings.toString().contains("hidden"));
    }

    private static Settings read(Map<String, String> options) {
        return Settings.read(options::get);
    }
}
