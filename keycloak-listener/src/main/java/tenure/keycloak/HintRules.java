package tenure.keycloak;

import java.util.Optional;
import java.util.Set;
import java.util.function.Function;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.keycloak.events.Event;
import org.keycloak.events.EventType;
import org.keycloak.events.admin.AdminEvent;
import org.keycloak.events.admin.OperationType;
import org.keycloak.events.admin.ResourceType;

/** Which of a realm's events are worth a hint. {@code usernames} finds a name by user id. */
record HintRules(String realm, Function<String, Optional<String>> usernames) {
    private static final Set<EventType> ARRIVALS =
            Set.of(EventType.REGISTER, EventType.IDENTITY_PROVIDER_FIRST_LOGIN, EventType.VERIFY_EMAIL);

    // An admin event has ids only in its path: the representation is optional.
    private static final Pattern USER = Pattern.compile("users/([^/]+)");
    private static final Pattern GROUP = Pattern.compile("groups/([^/]+)");
    private static final Pattern MEMBERSHIP = Pattern.compile("users/([^/]+)/groups/([^/]+)");

    Optional<Hint> hintFor(Event event) {
        if (!ARRIVALS.contains(event.getType()) || event.getUserId() == null) {
            return Optional.empty();
        }
        return user(event.getUserId(), true);
    }

    Optional<Hint> hintFor(AdminEvent event) {
        ResourceType type = event.getResourceType();
        boolean created = event.getOperationType() == OperationType.CREATE;
        boolean deleted = event.getOperationType() == OperationType.DELETE;
        if (event.getError() != null) {
            return Optional.empty();
        }
        if (type == ResourceType.USER && created) {
            return match(USER, event).flatMap(path -> user(path.group(1), false));
        }
        if (type == ResourceType.GROUP && deleted) {
            return match(GROUP, event).map(path -> Hint.groupDeleted(realm, path.group(1)));
        }
        if (type == ResourceType.GROUP_MEMBERSHIP && (created || deleted)) {
            String operation = created ? "added" : "removed";
            return match(MEMBERSHIP, event).map(path -> Hint.membership(realm, path.group(2), path.group(1), operation));
        }
        return Optional.empty();
    }

    private Optional<Hint> user(String id, boolean awaited) {
        return usernames.apply(id).map(username -> Hint.user(realm, id, username, awaited));
    }

    private static Optional<Matcher> match(Pattern pattern, AdminEvent event) {
        return Optional.ofNullable(event.getResourcePath()).map(pattern::matcher).filter(Matcher::matches);
    }
}
