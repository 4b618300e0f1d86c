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
		if (word[0] | word[1] | word[2] | word[3] | word[4] | word[5] | word[6] | word[7])
			return false;
	}
	while (count && !*word) {
		word++;
		count--;
	}
	return !count;
}

/* Stages the freeing of the pages in table[from, to), a contiguous run at a time. */
static int free_small_pages(struct ppt *ppt, const uint64_t *table, uint64_t from, uint64_t to)
{
	while (from < to) {
		uint64_t entry = table[from];
		uint64_t count = 1;
		int error;

		if (!entry) {
			from++;
			continue;
		}
		while (from + count < to && table[from + count] == entry + count * PPT_PAGE_SIZE)
			count++;
		if (!ppt_entry_valid(ppt, entry, 0) ||
		    !ppt_entry_valid(ppt, entry + (count - 1) * PPT_PAGE_SIZE, 0))
			return -EUCLEAN;
		ppt_make_room(ppt);
		error = ppt_stage_free(ppt, entry >> PPT_PAGE_SHIFT, count);
		if (error)
			return error;
		ppt_stage_fill(ppt, table + from, 0, count);
		from += count;
	}
	return 0;
}

static int sweep_table(struct ppt *ppt, const struct sweep *sweep, const uint64_t *table, int level,
		       uint64_t base);

/* Returns 1 if the entry is or becomes a hole, 0 if it stays, or an error. */
static int sweep_entry(struct ppt *ppt, const struct sweep *sweep, const uint64_t *word, int level,
		       uint64_t base)
{
	bool whole = base >= sweep->first && base + ppt_span(level) <= sweep->end;
	uint64_t entry = *word;
	uint64_t page = entry >> PPT_PAGE_SHIFT;
	bool huge = entry & PPT_ENTRY_HUGE;
	int result;

	if (!entry)
		return 1;
	if (!ppt_entry_valid(ppt, entry, level))
		return -EUCLEAN;
	if (whole && level <= sweep->whole_level)
		return 0;
	if (huge)
		result = sweep->free_pages && whole;
	else
		result = sweep_table(ppt, sweep, ppt_page(ppt, page), level - 1, base);
	if (result <= 0)
		return result;
	ppt_make_room(ppt);
	result = ppt_stage_free(ppt, page, huge ? PPT_HUGE_PAGES : 1);
	if (result)
		return result;
	ppt_stage_fill(ppt, word, 0, 1);
	ppt->freed_table |= !huge;
	return 1;
}

/* Returns 1 if the table, whose first virtual page is `base`, is left empty. */
static int sweep_table(struct ppt *ppt, const struct sweep *sweep, const uint64_t *table, int level,
		       uint64_t base)
{
	uint64_t span = ppt_span(level);
	uint64_t from = sweep->first > base ? (sweep->first - base) / span : 0;
	uint64_t to = ppt_min((sweep->end - base + span - 1) / span, PPT_TABLE_ENTRIES);
	int empty = 1;
	uint64_t i;

	ppt_port_relax(ppt->port);
	if (level == 0 && !sweep->free_pages)
		return all_zero(table, PPT_TABLE_ENTRIES);
	if (level == 0) {
		int error = free_small_pages(ppt, table, from, to);

		if (error)
			return error;
	}
	for (i = from; level > 0 && i < to; i++) {
		int result =
			table[i] ? sweep_entry(ppt, sweep, table + i, level, base + i * span) : 1;

		if (result < 0)
			return result;
		empty &= result;
	}
	return empty && all_zero(table + to, PPT_TABLE_ENTRIES - to) && all_zero(table, from);
}

enum sweep_kind {
	SWEEP_PRUNE,
	SWEEP_RELEASE
};

static int sweep_range(struct ppt *ppt, uint64_t first, enum sweep_kind kind, int whole_level)
{
	struct sweep sweep = {first, first + ppt->task.pages, kind == SWEEP_RELEASE, whole_level};
	int result = sweep_table(ppt, &sweep, ppt_page(ppt, PPT_ROOT_PAGE), PPT_TOP_LEVEL, 0);

	return result < 0 ? result : 0;
}

int ppt_finish_prune(struct ppt *ppt, int whole_level)
{
	int error = sweep_range(ppt, ppt->task.a, SWEEP_PRUNE, whole_level);

	if (!error && ppt->task.b != ppt->task.a) {
		/* The ranges may share a table, so the second sweep must see the first. */
		if (ppt->record.count)
			ppt_commit_step(ppt);
		error = sweep_range(ppt, ppt->task.b, SWEEP_PRUNE, whole_level);
	}
	if (!error)
		ppt_commit_last(ppt);
	return error;
}

/* Splits the 2 MiB page that straddles a boundary of the range, if there is one. */
static int split_at(struct ppt *ppt, uint64_t boundary)
{
	struct ppt_slot slot;
	int error;

	if (boundary % PPT_HUGE_PAGES == 0)
		return 0;
	error = ppt_descend(ppt, boundary, 0, &slot);
	if (error || !(slot.entry & PPT_ENTRY_HUGE))
		return error;
	return ppt_deepen(ppt, &slot, 0);
}

int ppt_finish_release(struct ppt *ppt)
{
	int error = split_at(ppt, ppt->task.a);

	if (!error)
		error = split_at(ppt, ppt->task.a + ppt->task.pages);
	if (!error)
		error = sweep_range(ppt, ppt->task.a, SWEEP_RELEASE, 0);
	if (!error)
		ppt_commit_last(ppt);
	return error;
}

int ppt_release(struct ppt *ppt, uint64_t first, uint64_t pages)
{
	if (!ppt_range_valid(first, pages))
		return -EINVAL;
	if (!pages)
		return 0;
	ppt_begin(ppt, PPT_TASK_RELEASE, first, first, pages);
	return ppt_finish_release(ppt);
}
