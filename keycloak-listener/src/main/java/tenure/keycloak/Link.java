package tenure.keycloak;

import io.nats.client.Connection;
import io.nats.client.ErrorListener;
import io.nats.client.Nats;
import java.io.IOException;
import java.security.GeneralSecurityException;
import java.time.Duration;
import java.util.concurrent.CancellationException;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import org.jboss.logging.Logger;

/** A connection that a background thread keeps up. While it is down, hints are dropped. */
final class Link implements ErrorListener {
    private static final Logger LOG = Logger.getLogger(Link.class);
    private static final long RETRY_MILLIS = 1_000;

    private final Settings.Server server;
    private final CountDownLatch firstAttempt = new CountDownLatch(1);
    private final CountDownLatch closed = new CountDownLatch(1);
    private volatile Connection connection;
    private volatile String lastError = "no answer";

    private Link(Settings.Server server) {
        this.server = server;
    }

    static Link open(Settings.Server server) {
        Link link = new Link(server);
        Thread keeper = new Thread(link::keepConnected, "tenure-nats");
        keeper.setDaemon(true);
        keeper.start();
        return link;
    }

    /** Never throws, and returns within {@code wait}: Tenure's polling makes up for a lost hint. */
    void send(Hint hint, String prefix, Duration wait) {
        long deadline = System.nanoTime() + wait.toNanos();
        try {
            // The hint that opened this link would otherwise always be lost.
            firstAttempt.await(wait.toNanos(), TimeUnit.NANOSECONDS);
            if (!isConnected()) {
                return;
            }
            if (hint.awaited() && !wait.isZero()) {
                connection
                        .requestWithTimeout(hint.subject(prefix), hint.body(), wait)
                        .get(deadline - System.nanoTime(), TimeUnit.NANOSECONDS);
            } else {
                connection.publish(hint.subject(prefix), hint.body());
            }
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
        } catch (CancellationException | ExecutionException | TimeoutException e) {
            LOG.debugf("Tenure did not answer on %s", hint.subject(prefix));
        } catch (IOException | RuntimeException e) {
            LOG.warnf("Could not send a hint on %s: %s", hint.subject(prefix), e);
        }
    }

    void close() {
        closed.countDown();
    }

    boolean isConnected() {
        Connection current = connection;
        return current != null && current.getStatus() == Connection.Status.CONNECTED;
    }

    @Override
    public void errorOccurred(Connection source, String error) {
        lastError = error;
        if (isConnected()) {
            LOG.warnf("NATS at %s says: %s", server, error);
        }
    }

    @Override
    public void exceptionOccurred(Connection source, Exception error) {
        lastError = error.toString();
    }

    private void keepConnected() {
        boolean outageLogged = false;
        try {
            do {
                if (isConnected() || connect()) {
                    outageLogged = false;
                } else if (!outageLogged) {
                    LOG.warnf("Cannot reach NATS at %s (%s); dropping hints until it answers", server, lastError);
                    outageLogged = true;
                }
                firstAttempt.countDown();
            } while (!closed.await(RETRY_MILLIS, TimeUnit.MILLISECONDS));
            disconnect();
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
        }
    }

    private boolean connect() throws InterruptedException {
        disconnect();
        try {
            // The options are made anew each time, so that a renewed file needs no restart.
            var options = NatsOptions.of(server, this);
            try {
                connection = Nats.connect(options);
            } catch (IOException e) {
                // Its message repeats the URL, password and all. The callbacks above have the cause.
                return false;
            }
            LOG.infof("Connected to NATS at %s", server);
            return true;
        } catch (IOException | GeneralSecurityException e) {
            lastError = "ca-file: " + e;
        } catch (RuntimeException e) {
            lastError = "check the url: " + e.getClass().getSimpleName();
        }
        return false;
    }

    private void disconnect() throws InterruptedException {
        if (connection != null) {
            connection.close();
        }
    }
}
