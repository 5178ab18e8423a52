package tenure.keycloak;

import static org.junit.jupiter.api.Assertions.assertEquals;

import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

class AfterCommitTest {
    private static final Hint MIRA = Hint.user("lab", "u1", "mira", true);

    private final List<Hint> sent = new ArrayList<>();
    private final AfterCommit transaction = new AfterCommit((hint, settings) -> sent.add(hint));

    @BeforeEach
    void twoEventsForOnePerson() {
        transaction.begin();
        transaction.add(MIRA, Settings.read(key -> null));
        transaction.add(MIRA, Settings.read(key -> null));
    }

    @Test
    void oneHintGoesOutWithTheCommit() {
        assertEquals(List.of(), sent);
        transaction.commit();
        assertEquals(List.of(MIRA), sent);
    }

    @Test
    void aRollbackSendsNothing() {
        transaction.rollback();
        assertEquals(List.of(), sent);
    }
}
