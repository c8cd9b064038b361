package cluster

import (
	"errors"
	"testing"
	"time"

	"github.com/berth/berth/components"
	"github.com/berth/berth/host/internal/app"
	"github.com/berth/berth/internal/testenv"
)

func TestAnActorHasOneHolder(t *testing.T) {
	_, source := newAuthority(t)
	ctx, backend := t.Context(), newBackend(t)
	a, b := join(t, backend, source), join(t, backend, source)
	cart, till := Actor{shop.name().Identity, app.ActorID{Type: "Cart", ID: "1"}}, Actor{shop.name().Identity, app.ActorID{Type: "Till", ID: "1"}}
	commits := func(claim *Claim) bool { return a.commit(ctx, claim.Fence...) == nil }

	first := must(a.Claim(ctx, cart))
	if _, err := b.Claim(ctx, cart); !errors.Is(err, ErrUnplaced) || !commits(first) {
		t.Fatalf("a second host's claim: %v", err)
	}
	first.Release()
	testenv.Eventually(t, "the release is stored", func() bool { return !commits(first) })
	second, forgotten := must(b.Claim(ctx, cart)), must(b.Claim(ctx, till))

	// The lease lapses on the backend's clock, and its holder has not noticed.
	lapsed := components.RecordOp{Table: leasesTable, Record: components.Record{Key: b.id, Revision: b.session.Load().id, Due: time.UnixMilli(1)}}
	if err := a.commit(ctx, lapsed); err != nil || commits(second) {
		t.Fatalf("a claim outlasts its lease: %v", err)
	}
	if err := a.reap(ctx, time.Now()); err != nil {
		t.Fatal(err)
	}
	must(b.renew(ctx))
	if third := must(a.Claim(ctx, cart)); !commits(third) || commits(second) || commits(forgotten) || second.Held() {
		t.Error("a host that joined again has its old claims back")
	}
	testenv.Eventually(t, "void claims are swept", func() bool { return len(must(backend.Records(ctx, actorsTable, "", "", 10))) == 1 })
}

func TestHostsStayOutOfAnUnfinishedImport(t *testing.T) {
	_, source := newAuthority(t)
	backend := newBackend(t)
	if err := Import(t.Context(), backend, func() error { return components.ErrFull }); !errors.Is(err, components.ErrFull) {
		t.Fatal(err)
	}
	if err := New(Options{Backend: backend, Identity: source}).Join(t.Context()); err == nil {
		t.Error("a host joined")
	}
}
