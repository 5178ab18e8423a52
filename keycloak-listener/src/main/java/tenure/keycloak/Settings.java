package tenure.keycloak;

import java.time.Duration;
import java.util.function.UnaryOperator;
import java.util.regex.Pattern;

/** The provider's options, as docs/listener.md lists them. */
record Settings(Server server, String prefix, Duration replyWait, boolean allowRealmSettings) {
    private static final Pattern PREFIX = Pattern.compile("[^\\s.*>]+(\\.[^\\s.*>]+)*");
    private static final int MAX_WAIT_MILLIS = 10_000;

    /** Where NATS is and how to log in. Only {@code url} is never null. */
    record Server(String url, String user, String password, String credentialsFile, String caFile) {
        /** Safe to log: a URL may hold a password too. */
        @Override
        public String toString() {
            return url.replaceAll("(^|,|://)(?![^,]*://)[^,]*@", "$1");
        }
    }

    static Settings read(UnaryOperator<String> options) {
        Server server = new Server(
                value(options, "url", "nats://127.0.0.1:4222"),
                value(options, "user", null),
                value(options, "password", null),
                value(options, "credentials-file", null),
                value(options, "ca-file", null));
        return new Settings(
                server,
                checkedPrefix(value(options, "prefix", "tenure")),
                checkedWait(value(options, "wait-millis", "1000")),
                Boolean.parseBoolean(value(options, "allow-realm-settings", "false")));
    }

    /** These settings, with what the realm's attributes may override. */
    Settings forRealm(UnaryOperator<String> attributes) {
        if (!allowRealmSettings) {
            return this;
        }
        String url = value(attributes, "tenure.nats.url", server.url());
        // A realm's admin chooses this address, so Keycloak's own credentials must not go there.
        Server chosen = url.equals(server.url()) ? server : new Server(url, null, null, null, server.caFile());
        return new Settings(chosen, checkedPrefix(value(attributes, "tenure.nats.prefix", prefix)), replyWait, true);
    }

    private static String value(UnaryOperator<String> source, String key, String fallback) {
        String value = source.apply(key);
        return value == null || value.isBlank() ? fallback : value;
    }

    private static String checkedPrefix(String prefix) {
        if (!PREFIX.matcher(prefix).matches()) {
            throw new IllegalArgumentException(
                    "tenure listener: prefix must be a NATS subject without spaces or wildcards, not \"" + prefix + "\"");
        }
        return prefix;
    }

    private static Duration checkedWait(String millis) {
        if (!millis.matches("\\d{1,5}") || Integer.parseInt(millis) > MAX_WAIT_MILLIS) {
            throw new IllegalArgumentException(
                    "tenure listener: wait-millis must be from 0 to " + MAX_WAIT_MILLIS + ", not \"" + millis + "\"");
        }
        return Duration.ofMillis(Integer.parseInt(millis));
    }
}
