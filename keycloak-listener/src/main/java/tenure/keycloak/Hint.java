package tenure.keycloak;

import java.io.IOException;
import java.util.Map;
import java.util.TreeMap;
import org.keycloak.util.JsonSerialization;

/** One message to Tenure. It is {@code awaited} when a person's first token depends on it. */
record Hint(String topic, Map<String, String> fields, boolean awaited) {
    static Hint user(String realm, String userId, String username, boolean awaited) {
        return new Hint("user", Map.of("realm", realm, "user_id", userId, "username", username), awaited);
    }

    static Hint membership(String realm, String groupId, String userId, String operation) {
        return new Hint(
                "membership",
                Map.of("realm", realm, "group_id", groupId, "user_id", userId, "operation", operation),
                false);
    }

    static Hint groupDeleted(String realm, String groupId) {
        return new Hint(
                "membership", Map.of("realm", realm, "group_id", groupId, "operation", "group_deleted"), false);
    }

    String subject(String prefix) {
        return prefix + ".hints." + topic;
    }

    byte[] body() throws IOException {
        return JsonSerialization.writeValueAsBytes(new TreeMap<>(fields));
    }
}
