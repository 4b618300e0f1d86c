// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * Holds on chunks. A record that frees a page would free it again if it were replayed, so no other
 * log may take the page until the record is retired. A log therefore holds each chunk whose bits it
 * changes, and allocates only from a chunk that it holds alone. Freeing never waits. A hold
 * outlasts its operation, so a log that stays in its chunks retires nothing and writes no shared
 * line.
 */
#include "ppt_internal.h"

#define SLOTS_PER_LINE 4
#define SLOT_LINES (PPT_HOLD_SLOTS / SLOTS_PER_LINE)

/* Neighbouring chunks get different lines. */
static uint64_t slot_of(uint64_t chunk)
{
	return chunk % SLOT_LINES * SLOTS_PER_LINE + chunk / SLOT_LINES % SLOTS_PER_LINE;
}

static uint64_t *holders(const struct ppt_op *op, uint64_t slot, bool of_main)
{
	return &op->ppt->host.shared->holders[slot][of_main];
}

static uint64_t own_bit(const struct ppt_op *op)
{
	return 1ULL << (op->log % 64);
}

bool ppt_holds(const struct ppt_op *op, uint64_t chunk)
{
	return op->state && ppt_bit(op->state->held, slot_of(chunk));
}

bool ppt_held_by_others(const struct ppt_op *op, uint64_t chunk)
{
	bool is_main = op->log == PPT_MAIN_LOG;

	return op->state &&
	       ((ppt_load_ordered(holders(op, slot_of(chunk), is_main)) & ~own_bit(op)) ||
		ppt_load_ordered(holders(op, slot_of(chunk), !is_main)));
}

void ppt_hold(struct ppt_op *op, uint64_t chunk)
{
	uint64_t slot = slot_of(chunk);
	uint64_t *held;

	if (!op->state || ppt_holds(op, chunk))
		return;
	/* The log's own note comes first, so that a dead owner's holds can all be found. */
	held = &op->state->held[slot / 64];
	ppt_set(&op->state->holds, op->state->holds + 1);
	ppt_set(held, *held | 1ULL << (slot % 64));
	__atomic_fetch_or(holders(op, slot, op->log == PPT_MAIN_LOG), own_bit(op),
			  __ATOMIC_SEQ_CST);
}

static void drop_slot(struct ppt_op *op, uint64_t slot)
{
	uint64_t *held = &op->state->held[slot / 64];

	__atomic_fetch_and(holders(op, slot, op->log == PPT_MAIN_LOG), ~own_bit(op),
			   __ATOMIC_SEQ_CST);
	ppt_set(held, *held & ~(1ULL << (slot % 64)));
	ppt_set(&op->state->holds, op->state->holds - 1);
}

void ppt_drop_unused_hold(struct ppt_op *op, uint64_t chunk)
{
	drop_slot(op, slot_of(chunk));
}

/* Retires the record, and drops every hold but those on these two slots. */
static void drop_holds_except(struct ppt_op *op, uint64_t kept, uint64_t also_kept)
{
	uint64_t word, bits;

	if (op->state->live)
		ppt_retire(op->ppt, ppt_one_log(op->log));
	for (word = 0; word < PPT_HOLD_SLOTS / 64; word++) {
		for (bits = op->state->held[word]; bits; bits &= bits - 1) {
			uint64_t slot = word * 64 + __builtin_ctzll(bits);

			if (slot != kept && slot != also_kept)
				drop_slot(op, slot);
		}
	}
}

void ppt_drop_holds(struct ppt_op *op)
{
	drop_holds_except(op, PPT_HOLD_SLOTS, PPT_HOLD_SLOTS);
	ppt_set(&op->state->holds, 0);
	ppt_set(&op->state->wanted, 0);
}

void ppt_trim_holds(struct ppt_op *op)
{
	/* A stopped process keeps its holds, so they must cover little of a small zone. */
	uint64_t most = ppt_min(2 + op->ppt->pages / PPT_HUGE_PAGES / 16, 8);

	if (op->state && op->state->holds > most)
		drop_holds_except(op, slot_of(op->cursors->small), slot_of(op->cursors->table));
}

void ppt_reclaim_holds(struct ppt_op *op)
{
	const struct ppt_host *host = &op->ppt->host;
	unsigned int log;

	/* Two logs that wait for each other's chunks must not keep their own. */
	ppt_drop_holds(op);
	ppt_for_each_log (log, ppt_all_logs(op->ppt)) {
		if (!ppt_load(&host->shared->logs[log].holds))
			continue;
		ppt_set(&host->shared->logs[log].wanted, 1);
		host->reclaim(host->context, log);
	}
}
