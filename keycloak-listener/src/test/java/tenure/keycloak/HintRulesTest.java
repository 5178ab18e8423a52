package tenure.keycloak;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertEquals;

import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.junit.jupiter.api.Test;
import org.keycloak.events.Event;
import org.keycloak.events.EventType;
import org.keycloak.events.admin.AdminEvent;
import org.keycloak.events.admin.OperationType;
import org.keycloak.events.admin.ResourceType;

class HintRulesTest {
    private final HintRules rules = new HintRules("lab", id -> Optional.ofNullable(Map.of("u1", "mi\"ra").get(id)));

    @Test
    void aPersonWhoArrivesWaitsForTenure() throws IOException {
        for (EventType type : List.of(EventType.REGISTER, EventType.IDENTITY_PROVIDER_FIRST_LOGIN, EventType.VERIFY_EMAIL)) {
            assertEquals(
                    "request tenure.hints.user {\"realm\":\"lab\",\"user_id\":\"u1\",\"username\":\"mi\\\"ra\"}",
                    wire(user(type, "u1")));
        }
    }

    @Test
    void anAdminWhoCreatesAUserDoesNotWait() {
        assertEquals(
                Optional.of(Hint.user("lab", "u1", "mi\"ra", false)),
                admin(ResourceType.USER, OperationType.CREATE, "users/u1"));
    }

    @Test
    void aChangeOfMembersNamesTheGroupAndTheUser() throws IOException {
        String expected = "publish tenure.hints.membership "
                + "{\"group_id\":\"g1\",\"operation\":\"%s\",\"realm\":\"lab\",\"user_id\":\"u1\"}";
        String path = "users/u1/groups/g1";
        assertEquals(expected.formatted("added"), wire(admin(ResourceType.GROUP_MEMBERSHIP, OperationType.CREATE, path)));
        assertEquals(expected.formatted("removed"), wire(admin(ResourceType.GROUP_MEMBERSHIP, OperationType.DELETE, path)));
    }

    @Test
    void aDeletedGroupNamesNoUser() throws IOException {
        assertEquals(
                "publish tenure.hints.membership {\"group_id\":\"g1\",\"operation\":\"group_deleted\",\"realm\":\"lab\"}",
                wire(admin(ResourceType.GROUP, OperationType.DELETE, "groups/g1")));
    }

    @Test
    void nothingElseIsHinted() {
        assertEquals(Optional.empty(), user(EventType.LOGIN, "u1"));
        assertEquals(Optional.empty(), user(EventType.REGISTER_ERROR, "u1"));
        assertEquals(Optional.empty(), user(EventType.REGISTER, null));
        assertEquals(Optional.empty(), user(EventType.REGISTER, "gone"));
        assertEquals(Optional.empty(), admin(ResourceType.USER, OperationType.UPDATE, "users/u1"));
        assertEquals(Optional.empty(), admin(ResourceType.USER, OperationType.CREATE, "users/u1/federated-identity/x"));
        assertEquals(Optional.empty(), admin(ResourceType.GROUP, OperationType.DELETE, "default-groups/g1"));
        assertEquals(Optional.empty(), admin(ResourceType.GROUP, OperationType.DELETE, null));
    }

    private Optional<Hint> user(EventType type, String userId) {
        Event event = new Event();
        event.setType(type);
        event.setUserId(userId);
        return rules.hintFor(event);
    }

    private Optional<Hint> admin(ResourceType type, OperationType operation, String path) {
        AdminEvent event = new AdminEvent();
        event.setResourceType(type);
        event.setOperationType(operation);
        event.setResourcePath(path);
        return rules.hintFor(event);
    }

    private static String wire(Optional<Hint> found) throws IOException {
        Hint hint = found.orElseThrow();
        return (hint.awaited() ? "request " : "publish ") + hint.subject("tenure") + " " + new String(hint.body(), UTF_8);
    }
}
