package main

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

// proof is what `tenure prove` prints. For an inclusion, the test adds the leaf and its index.
type proof struct {
	Proof      string
	Checkpoint string
	Earlier    string
	Hashes     []tlog.Hash
	Index      int64
	Leaf       []byte
}

// checkProofs reports for each proof why it is refused, or the empty string.
func checkProofs(context.Context) {
	var input struct {
		Key    string
		Proofs []proof
	}
	read(&input)
	verifiers := note.VerifierList(must(note.NewVerifier(input.Key)))
	for _, proof := range input.Proofs {
		refusal := ""
		if err := proof.verify(verifiers); err != nil {
			refusal = err.Error()
		}
		report(refusal)
	}
}

func (p proof) verify(verifiers note.Verifiers) error {
	tree, err := openCheckpoint(p.Checkpoint, verifiers)
	if err != nil {
		return err
	}
	switch p.Proof {
	case "inclusion":
		return tlog.CheckRecord(p.Hashes, tree.N, tree.Hash, p.Index, tlog.RecordHash(p.Leaf))
	case "consistency":
		earlier, err := openCheckpoint(p.Earlier, verifiers)
		if err != nil {
			return err
		}
		return tlog.CheckTree(p.Hashes, tree.N, tree.Hash, earlier.N, earlier.Hash)
	}
	return fmt.Errorf("unknown proof %q", p.Proof)
}

// openCheckpoint parses the text itself, since tlog.ParseTree knows only Go's own origin.
func openCheckpoint(signed string, verifiers note.Verifiers) (tlog.Tree, error) {
	opened, err := note.Open([]byte(signed), verifiers)
	if err != nil {
		return tlog.Tree{}, err
	}
	lines := strings.Split(opened.Text, "\n")
	if len(lines) != 4 || lines[0] != opened.Sigs[0].Name {
		return tlog.Tree{}, fmt.Errorf("not a checkpoint of this origin: %q", opened.Text)
	}
	return tlog.Tree{N: must(strconv.ParseInt(lines[1], 10, 64)), Hash: must(tlog.ParseHash(lines[2]))}, nil
}
