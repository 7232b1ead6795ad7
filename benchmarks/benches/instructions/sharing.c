/* A valgrind tool that counts the cache lines which threads share. `sharing.rs` builds and runs it.
 * Valgrind's own tracer, lackey, prints every access, which is far too slow for 64 threads.
 *
 * The program calls the functions of `marks.rs` to say when counting starts and stops, and where
 * each transaction begins. A *step* is what one thread does from one such beginning to its next.
 * For each line and thread, the tool counts the steps that touched the line and those that wrote
 * it. Only at the end does it ask which lines were shared, so those counts do not depend on which
 * thread came first. Valgrind runs one thread at a time, so nothing here needs a lock.
 */

#include "pub_tool_basics.h"
#include "pub_tool_debuginfo.h"
#include "pub_tool_hashtable.h"
#include "pub_tool_libcbase.h"
#include "pub_tool_libcprint.h"
#include "pub_tool_machine.h"
#include "pub_tool_mallocfree.h"
#include "pub_tool_threadstate.h"
#include "pub_tool_tooliface.h"

#define LINE_BYTES 64
/* A prime, to spread the table's keys, and above valgrind's default limit of 500 threads. */
#define THREADS_MAX 509

typedef struct {
    VgHashNode node;
    ULong version; /* How often it has been written. */
    UInt threads, writers;
} Line;

/* One thread's use of one line. */
typedef struct {
    VgHashNode node;
    Line *line;
    ULong version_seen, touching_steps, writing_steps, last_touching_step, last_writing_step;
} Use;

static VgHashTable *lines, *uses;
static Bool is_counting;
static ULong steps[THREADS_MAX], bodies[THREADS_MAX], misses;

static void start(void) { is_counting = True; }
static void stop(void) { is_counting = False; }
static void submit(void) { steps[VG_(get_running_tid)()]++; }

static void body(void) {
    submit();
    bodies[VG_(get_running_tid)()] += is_counting;
}

static const struct {
    const HChar *name;
    void (*handler)(void);
} MARKS[] = {
    {"keylane_mark_start", start},
    {"keylane_mark_stop", stop},
    {"keylane_mark_submit", submit},
    {"keylane_mark_body", body},
};

static void *find_or_add(VgHashTable *table, UWord key, SizeT bytes) {
    VgHashNode *node = VG_(HT_lookup)(table, key);
    if (!node) {
        node = VG_(calloc)("sharing", 1, bytes);
        node->key = key;
        VG_(HT_add_node)(table, node);
    }
    return node;
}

static void touch_line(UWord number, Bool is_write) {
    ThreadId thread = VG_(get_running_tid)();
    ULong step = steps[thread] + 1; /* In a new Use, 0 means never. */
    Use *use = find_or_add(uses, number * THREADS_MAX + thread, sizeof(Use));
    if (!use->line) {
        use->line = find_or_add(lines, number, sizeof(Line));
        use->line->threads++;
    }
    Line *line = use->line;
    misses += use->version_seen != line->version;
    use->touching_steps += use->last_touching_step != step;
    use->last_touching_step = step;
    if (is_write) {
        line->version++;
        line->writers += use->writing_steps == 0;
        use->writing_steps += use->last_writing_step != step;
        use->last_writing_step = step;
    }
    use->version_seen = line->version;
}

static void touch(Addr address, UWord bytes, UWord is_write) {
    if (!is_counting) return;
    for (UWord line = address / LINE_BYTES; line <= (address + bytes - 1) / LINE_BYTES; line++)
        touch_line(line, is_write);
}

static void add_call(IRSB *block, void *function, IRExpr **arguments, IRExpr *guard) {
    IRDirty *call = unsafeIRDirty_0_N(0, "sharing", VG_(fnptr_to_fnentry)(function), arguments);
    if (guard) call->guard = guard;
    addStmtToIRSB(block, IRStmt_Dirty(call));
}

static void add_touch(IRSB *block, IRExpr *address, Int bytes, Bool is_write, IRExpr *guard) {
    IRExpr **arguments = mkIRExprVec_3(address, mkIRExpr_HWord(bytes), mkIRExpr_HWord(is_write));
    add_call(block, touch, arguments, guard);
}

static void add_mark(IRSB *block, Addr address) {
    const HChar *name;
    if (!VG_(get_fnname_if_entry)(VG_(current_DiEpoch)(), address, &name)) return;
    for (UInt i = 0; i < sizeof MARKS / sizeof *MARKS; i++)
        if (VG_(strcmp)(name, MARKS[i].name) == 0)
            add_call(block, MARKS[i].handler, mkIRExprVec_0(), NULL);
}

static Int size_of(IRSB *block, IRExpr *value) {
    return sizeofIRType(typeOfIRExpr(block->tyenv, value));
}

static void instrument_statement(IRSB *out, IRStmt *statement) {
    switch (statement->tag) {
    case Ist_IMark:
        add_mark(out, statement->Ist.IMark.addr);
        break;
    case Ist_WrTmp: {
        IRExpr *value = statement->Ist.WrTmp.data;
        if (value->tag == Iex_Load)
            add_touch(out, value->Iex.Load.addr, size_of(out, value), False, NULL);
        break;
    }
    case Ist_Store: {
        Int bytes = size_of(out, statement->Ist.Store.data);
        add_touch(out, statement->Ist.Store.addr, bytes, True, NULL);
        break;
    }
    /* The rest are aligned or rare, so their first byte stands for them. */
    case Ist_CAS: /* Even one that fails takes the line for writing. */
        add_touch(out, statement->Ist.CAS.details->addr, 1, True, NULL);
        break;
    case Ist_LLSC:
        add_touch(out, statement->Ist.LLSC.addr, 1, statement->Ist.LLSC.storedata != NULL, NULL);
        break;
    case Ist_LoadG: {
        IRLoadG *load = statement->Ist.LoadG.details;
        add_touch(out, load->addr, 1, False, load->guard);
        break;
    }
    case Ist_StoreG: {
        IRStoreG *store = statement->Ist.StoreG.details;
        add_touch(out, store->addr, 1, True, store->guard);
        break;
    }
    default:
        break;
    }
}

static IRSB *instrument(VgCallbackClosure *closure, IRSB *in, const VexGuestLayout *layout,
                        const VexGuestExtents *extents, const VexArchInfo *host,
                        IRType guest_word, IRType host_word) {
    IRSB *out = deepCopyIRSBExceptStmts(in);
    for (Int i = 0; i < in->stmts_used; i++) {
        instrument_statement(out, in->stmts[i]);
        addStmtToIRSB(out, in->stmts[i]);
    }
    return out;
}

static void report(Int exit_code) {
    ULong written = 0, read = 0, threads = 0;
    VG_(HT_ResetIter)(uses);
    for (Use *use; (use = VG_(HT_Next)(uses));) {
        if (use->line->threads > 1) written += use->writing_steps;
        if (use->line->writers > (use->writing_steps > 0))
            read += use->touching_steps - use->writing_steps;
    }
    for (UInt thread = 0; thread < THREADS_MAX; thread++) threads += bodies[thread] > 0;
    VG_(umsg)("Sharing: {\"written\":%llu,\"read\":%llu,\"misses\":%llu,\"threads\":%llu}\n",
              written, read, misses, threads);
}

static void make_tables(void) {
    lines = VG_(HT_construct)("lines");
    uses = VG_(HT_construct)("uses");
}

static void describe(void) {
    VG_(details_name)("sharing");
    VG_(details_description)("counts the cache lines that threads share");
    VG_(details_copyright_author)("Part of keylane's benchmarks.");
    VG_(details_bug_reports_to)("keylane's maintainers");
    VG_(basic_tool_funcs)(make_tables, instrument, report);
}

VG_DETERMINE_INTERFACE_VERSION(describe)
