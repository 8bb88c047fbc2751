/*
 * Edition 2 of the backbone, for the SPIN model checker. README.md says how to run it, what it
 * shows and what it leaves out. The ONCE numbers are requirements of ../backbone-2.md.
 *
 * It follows one count of one honest collector through two attempts, in one slot or in two.
 */

#ifndef F
#define F 1   /* or 2 */
#endif
#define MIXES    (F + 2)
#define DECIDER  (MIXES - 2)
#define LAST     (MIXES - 1)
#define ATTEMPTS 2

/* The rules. -DWITHOUT=NAME takes one out, and the check must then fail. */
#define VOUCHING          1   /* ONCE-3: a batch needs min_batch distinct signers */
#define MASKS_STAY        2   /* ONCE-4: masks leave only with a release */
#define STORE_TURN        3   /* ONCE-4: a restart does not forget that a batch was taken */
#define STORE_SHARE       4   /* ONCE-4: nor the masks, nor the last mix's batch */
#define RELEASE_IS_FINAL  5   /* ONCE-5: no void after a release */
#define VOID_IS_FINAL     6   /* ONCE-5: no batch is taken after a void */
#define DECIDER_WAITS     7   /* ONCE-6: the decider releases only after the last mix */
#define OTHERS_WAIT       8   /* ONCE-6: the others only after the decider */
#define IDLE_VOIDS        9   /* ONCE-7: a mix without a batch voids at the deadline */
#define DECIDER_VOIDS     10  /* ONCE-7: so does the decider */
#define OTHERS_HOLD       11  /* ONCE-7: the others never time out */
#define VOID_SPREADS      12  /* ONCE-7: but void on seeing any void */
#define RECALL_OUTCOME    13  /* ONCE-8: a mix repeats its outcome when asked */
#define RECALL_RELEASE    14  /* ONCE-9: and its release until the total has opened */
#define MIX_SILENCE       15  /* ONCE-10: a mix that has forgotten says nothing */
#define QUORUM            16  /* ONCE-11: sending again takes F + 1 refusals */
#define SAME_ATTEMPT      17  /* ONCE-11: of that very attempt */
#define MIXES_ONLY        18  /* ONCE-11: and the aggregator's word is none */
#define RESTORE_GIVES_UP  19  /* ONCE-15: a restored collector gives up what it may have sent */
#ifndef WITHOUT
#define WITHOUT 0
#endif
#define rule(name) (WITHOUT != name)

/* Who is in a batch. ALONE is our collector with fewer than min_batch signers. */
#define NOBODY  0
#define OTHERS  1
#define WITH_US 2
#define ALONE   3

typedef Turn {
    /* The mix's store */
    unsigned members : 2;
    bit closed;          /* it takes no batch; with no members, that is a void */
    bit released;
    bit has_share;
    bit silent;
    /* What it has sent. The network may deliver that at any time, again and again, or never. */
    unsigned batch : 2;
    unsigned outcome : 2;
    bit voided;
    unsigned share : 2;
    /* Whose masks it has ever let out, which an adversary does not forget */
    unsigned exposed : 2
}
Turn turns[ATTEMPTS * MIXES];
#define at(a, hop) turns[(a) * MIXES + (hop)]
#define me at(a, h)

byte liars;          /* a bit for each dishonest mix, which is taken to have signed everything */
byte dead;           /* a bit for a mix that is dead from the start, and stays so */
bit hostile;         /* the aggregator lies, F mixes do, and stores are restored or pruned */
bit calm;            /* the faults are over */
#define lies(hop) (liars >> (hop) & 1)

byte submitted;      /* in how many attempts the count has been */
bit in_doubt;
bit due = 1;
bit counted;

hidden byte i, j, totals, unmasked, alone;

/* Counts the totals with our count that all the adversary has seen would open. */
inline check_totals() {
    totals = 0;
    for (i : 0 .. ATTEMPTS - 1) {
        unmasked = 0;
        alone = 0;
        for (j : 0 .. LAST) {
            unmasked = unmasked + (lies(j) || at(i, j).exposed >= WITH_US);
            alone = alone + (lies(j) || at(i, j).exposed == ALONE)
        }
        assert(alone < MIXES);
        totals = totals + (unmasked == MIXES)
    }
    assert(totals <= 1)
}

inline send_release() {
    me.outcome = me.members;
    me.share = me.members;
    me.exposed = me.members;
    check_totals()
}

inline release() {
    me.released = 1;
    if
    :: me.has_share -> send_release()
    :: else -> me.outcome = me.members
    fi
}

inline sign_void() {
    me.members = NOBODY;
    me.released = 0;
    me.has_share = 0;
    me.voided = 1;
    me.closed = 1;
    at(0, h).closed = 1      /* one mark covers all earlier attempts */
}

inline forget() {
    me.members = NOBODY;
    me.released = 0;
    me.has_share = 0;
    me.closed = 0
}

inline take(who) {
    me.members = who;
    me.has_share = 1;
    me.closed = 1;
    at(0, h).closed = 1;
    if
    :: h == LAST -> release()
    :: else -> me.batch = who
    fi;
    if
    :: !rule(MASKS_STAY) -> me.exposed = who; check_totals()
    :: else
    fi
}

/* The broker picks what reaches the first mix, and a liar what reaches the next. */
#define PREVIOUS (h == 0 -> 0 : h - 1)
#define offered(who) ((who == OTHERS || submitted > a) \
    && (h == 0 || lies(PREVIOUS) || at(a, PREVIOUS).batch == who))
#define can_take (!calm && !me.silent && me.members == NOBODY \
    && (!me.closed || !rule(VOID_IS_FINAL)))
#define holding (me.members != NOBODY && !me.released)
#define LEADER (h == DECIDER || !rule(OTHERS_WAIT) -> LAST : DECIDER)
#define differs(hop) (hop < MIXES && (lies(hop) || at(a, hop % MIXES).voided \
    || at(a, hop % MIXES).outcome != NOBODY && at(a, hop % MIXES).outcome != me.members))

/* A deadline may pass at any moment, and a mix may be down for any time. */
proctype mix(byte a; byte h) {
end:
    do
    :: d_step { can_take && offered(OTHERS) -> take(OTHERS) }
    :: d_step { can_take && offered(WITH_US) -> take(WITH_US) }
    :: d_step { can_take && offered(ALONE) && !rule(VOUCHING) -> take(ALONE) }

    :: d_step { holding && (lies(LEADER) || at(a, LEADER).outcome == me.members ||
                            h == DECIDER && !rule(DECIDER_WAITS)) -> release() }

    :: d_step { me.members == NOBODY && !me.silent && !me.voided && rule(IDLE_VOIDS) -> sign_void() }
    :: d_step { holding && (h == DECIDER -> rule(DECIDER_VOIDS) : !rule(OTHERS_HOLD))
                -> sign_void() }
    :: d_step { holding && rule(VOID_SPREADS) &&
                (differs(0) || differs(1) || differs(2) || differs(3)) -> sign_void() }
    :: d_step { me.released && !calm && !rule(RELEASE_IS_FINAL) -> sign_void() }

    /* Recall */
    :: d_step { me.released && me.outcome == NOBODY && rule(RECALL_OUTCOME)
                -> me.outcome = me.members }
    :: d_step { me.released && me.has_share && me.share == NOBODY && rule(RECALL_RELEASE)
                -> me.share = me.members }

    /* A restart loses what was not stored, which under the rules is nothing. */
    :: d_step { !calm && !rule(STORE_TURN) -> forget() }
    :: d_step { !calm && !rule(STORE_SHARE) -> me.has_share = 0 }

    /* A restore from an old copy, or the end of the receipt window */
    :: d_step { hostile && !me.silent -> forget(); me.silent = rule(MIX_SILENCE) }
    od
}

/*
 * The collector and the aggregator act on whatever has been sent. What they have heard is not
 * stored, so their restart is the same as the loss of those messages, in `init` below.
 */
#define refuses(a, hop) (lies(hop) || at(a, hop).voided || at(a, hop).outcome == OTHERS)
#define includes(a, hop) (at(a, hop).outcome == WITH_US)
#define shares(a, hop) (at(a, hop).share == WITH_US)
#define is_liar(a, hop) lies(hop)
#define how_many(says, a) (says(a, 0) + says(a, 1) + says(a, 2) + (F > 1 && says(a, LAST)))
#define CURRENT (submitted == 0 -> 0 : submitted - 1)
#define PROOF (F + rule(QUORUM))

inline settle(is_due) {
    in_doubt = 0;
    due = is_due
}

proctype collector() {
end:
    do
    :: d_step { due && submitted < ATTEMPTS -> due = 0; in_doubt = 1; submitted++ }
    :: d_step { in_doubt && how_many(refuses, CURRENT) >= PROOF -> settle(1) }
    :: d_step { in_doubt && how_many(refuses, 0) >= PROOF && !rule(SAME_ATTEMPT) -> settle(1) }
    :: d_step { in_doubt && hostile && !rule(MIXES_ONLY) -> settle(1) }
    :: d_step { in_doubt && (how_many(includes, CURRENT) >= 2 || counted) -> settle(0) }
    :: d_step { hostile -> settle(!rule(RESTORE_GIVES_UP)) }      /* a restore */
    od
}

proctype aggregator() {
end:
    d_step {
        !hostile && (how_many(shares, 0) == MIXES || how_many(shares, 1) == MIXES) -> counted = 1
    }
}

init {
    byte h;
    atomic {
        if
        :: hostile = 1;      /* A liar can also tell the truth, so fewer need no search. */
           do
           :: how_many(is_liar, 0) < F ->
              if
              :: !lies(0) -> liars = liars | 1
              :: !lies(1) -> liars = liars | 2
              :: !lies(2) -> liars = liars | 4
              :: !lies(LAST) -> liars = liars | 1 << LAST
              fi
           :: else -> break
           od
        :: select (h : 0 .. LAST); dead = 1 << h
        :: skip
        fi;
        for (h : 0 .. LAST) {
            if
            :: !lies(h) && !(dead >> h & 1) -> run mix(0, h); run mix(1, h)
            :: else
            fi
        }
        run collector();
        run aggregator()
    }

    /* Among honest parties the faults end at some point, and all that was under way is lost. */
end_hostile:
    d_step {
        !hostile -> calm = 1;
        for (i : 0 .. ATTEMPTS * MIXES - 1) {
            turns[i].batch = NOBODY;
            turns[i].outcome = NOBODY;
            turns[i].voided = 0;
            turns[i].share = NOBODY
        }
    }

    /* Once nothing more can happen, the count is in a total or free to go into a later one. */
    timeout -> assert(counted != due)
}
