// SPDX-License-Identifier: MIT OR GPL-2.0
/* Shrinking the table: freeing pages, and the tables that hold nothing. */
#include "ppt_internal.h"

struct sweep {
	uint64_t first;
	uint64_t end;
	bool free_pages; /* false frees empty tables alone */
	int whole_level; /* entries up to this level that lie wholly in the range are not entered */
};

static bool all_zero(const uint64_t *word, uint64_t count)
{
	for (; count >= 8; word += 8, count -= 8) {
		/* Any eight words lie in the lines of the first and the last. */
		if (ppt_load(word) || ppt_load(word + 7) ||
		    (word[1] | word[2] | word[3] | word[4] | word[5] | word[6]))
			return false;
	}
	while (count && !ppt_load(word)) {
		word++;
		count--;
	}
	return !count;
}

/* Stages the freeing of the pages in table[from, to), a contiguous run at a time. */
static int free_small_pages(struct ppt_op *op, const uint64_t *table, uint64_t from, uint64_t to)
{
	while (from < to) {
		uint64_t entry = ppt_load(table + from);
		uint64_t count = 1;
		int error;

		if (!entry) {
			from++;
			continue;
		}
		while (from + count < to &&
		       ppt_load(table + from + count) == entry + count * PPT_PAGE_SIZE)
			count++;
		if (!ppt_entry_valid(op->ppt, entry, 0) ||
		    !ppt_entry_valid(op->ppt, entry + (count - 1) * PPT_PAGE_SIZE, 0))
			return -EUCLEAN;
		ppt_make_room(op);
		error = ppt_stage_free(op, entry >> PPT_PAGE_SHIFT, count);
		if (error)
			return error;
		ppt_stage_fill(op, table + from, 0, count);
		from += count;
	}
	return 0;
}

static int sweep_table(struct ppt_op *op, const struct sweep *sweep, const uint64_t *table,
		       int level, uint64_t base);

/* Returns 1 if the entry is or becomes a hole, 0 if it stays, or an error. */
static int sweep_entry(struct ppt_op *op, const struct sweep *sweep, const uint64_t *word,
		       int level, uint64_t base)
{
	bool whole = base >= sweep->first && base + ppt_span(level) <= sweep->end;
	uint64_t entry = ppt_load(word);
	uint64_t page = entry >> PPT_PAGE_SHIFT;
	bool huge = entry & PPT_ENTRY_HUGE;
	int result;

	if (!entry)
		return 1;
	if (!ppt_entry_valid(op->ppt, entry, level))
		return -EUCLEAN;
	if (whole && level <= sweep->whole_level)
		return 0;
	if (huge)
		result = sweep->free_pages && whole;
	else
		result = sweep_table(op, sweep, ppt_page(op->ppt, page), level - 1, base);
	if (result <= 0)
		return result;
	ppt_make_room(op);
	result = ppt_stage_free(op, page, huge ? PPT_HUGE_PAGES : 1);
	if (result)
		return result;
	ppt_stage_fill(op, word, 0, 1);
	op->unlinked_table |= !huge;
	return 1;
}

/* Returns 1 if the table, whose first virtual page is `base`, is left empty. */
static int sweep_table(struct ppt_op *op, const struct sweep *sweep, const uint64_t *table,
		       int level, uint64_t base)
{
	uint64_t span = ppt_span(level);
	uint64_t from = sweep->first > base ? (sweep->first - base) / span : 0;
	uint64_t to = ppt_min((sweep->end - base + span - 1) / span, PPT_TABLE_ENTRIES);
	int empty = 1;
	uint64_t i;

	ppt_port_relax(op->ppt->port);
	if (level == 0 && !sweep->free_pages)
		return all_zero(table, PPT_TABLE_ENTRIES);
	if (level == 0) {
		int error = free_small_pages(op, table, from, to);

		if (error)
			return error;
	}
	for (i = from; level > 0 && i < to; i++) {
		int result =
			table[i] ? sweep_entry(op, sweep, table + i, level, base + i * span) : 1;

		if (result < 0)
			return result;
		empty &= result;
	}
	if (ppt_table_is_permanent(op->ppt, level, base))
		return 0;
	return empty && all_zero(table + to, PPT_TABLE_ENTRIES - to) && all_zero(table, from);
}

enum sweep_kind {
	SWEEP_PRUNE,
	SWEEP_RELEASE
};

static int sweep_range(struct ppt_op *op, uint64_t first, enum sweep_kind kind, int whole_level)
{
	struct sweep sweep = {first, first + op->task.pages, kind == SWEEP_RELEASE, whole_level};
	int result = sweep_table(op, &sweep, ppt_page(op->ppt, PPT_ROOT_PAGE), PPT_TOP_LEVEL, 0);

	return result < 0 ? result : 0;
}

int ppt_finish_prune(struct ppt_op *op, int whole_level)
{
	int error = sweep_range(op, op->task.a, SWEEP_PRUNE, whole_level);

	if (!error && op->task.b != op->task.a) {
		/* The ranges may share a table, so the second sweep must see the first. */
		if (op->record->count)
			ppt_commit_step(op);
		error = sweep_range(op, op->task.b, SWEEP_PRUNE, whole_level);
	}
	if (!error)
		ppt_commit_last(op);
	return error;
}

/* Sets slot->entry to 0 unless a 2 MiB page straddles this boundary of the range. */
static int find_straddler(const struct ppt *ppt, uint64_t boundary, struct ppt_slot *slot)
{
	int error = boundary % PPT_HUGE_PAGES ? ppt_descend(ppt, boundary, 1, slot) : 0;

	if (boundary % PPT_HUGE_PAGES == 0 || !(slot->entry & PPT_ENTRY_HUGE))
		slot->entry = 0;
	return error;
}

/* Both tables are promised at once, so a release that has begun can be finished. */
static int split_ends(struct ppt_op *op)
{
	struct ppt_slot head, tail;
	int error = find_straddler(op->ppt, op->task.a, &head);

	if (!error)
		error = find_straddler(op->ppt, op->task.a + op->task.pages, &tail);
	if (error || (!head.entry && !tail.entry))
		return error;
	if (head.entry && tail.entry && head.word == tail.word)
		tail.entry = 0;
	error = ppt_promise(op, (head.entry != 0) + (tail.entry != 0), 0);
	if (!error && head.entry)
		error = ppt_deepen(op, &head);
	return !error && tail.entry ? ppt_deepen(op, &tail) : error;
}

int ppt_finish_release(struct ppt_op *op)
{
	int error = split_ends(op);

	if (!error)
		error = sweep_range(op, op->task.a, SWEEP_RELEASE, 0);
	if (!error)
		ppt_commit_last(op);
	return error;
}

int ppt_release(struct ppt *ppt, uint64_t first, uint64_t pages)
{
	struct ppt_op op;

	if (!ppt_range_valid(first, pages))
		return -EINVAL;
	if (!pages)
		return 0;
	ppt_begin(&op, ppt, ppt_logs_of(ppt, first, pages),
		  ppt_new_task(PPT_TASK_RELEASE, first, first, pages));
	return ppt_end(&op, ppt_finish_release(&op));
}
