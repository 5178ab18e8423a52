package tenure.keycloak;

import java.util.LinkedHashMap;
import java.util.Map;

/** One link for each server. Realms come and go, so the one unused for longest makes room. */
final class Links {
    private static final int MAX_LINKS = 32;

    private final Map<Settings.Server, Link> byLastUse = new LinkedHashMap<>(16, 0.75f, true);

    synchronized Link to(Settings.Server server) {
        Link link = byLastUse.computeIfAbsent(server, Link::open);
        if (byLastUse.size() > MAX_LINKS) {
            byLastUse.remove(byLastUse.keySet().iterator().next()).close();
        }
        return link;
    }

    synchronized void close() {
        byLastUse.values().forEach(Link::close);
        byLastUse.clear();
    }
}
