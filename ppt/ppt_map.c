// SPDX-License-Identifier: MIT OR GPL-2.0
/* Growing the table: new tables and new pages. */
#include "ppt_internal.h"

int ppt_descend(const struct ppt *ppt, uint64_t virtual_page, int level, struct ppt_slot *slot)
{
	uint64_t table = PPT_ROOT_PAGE;

	for (slot->level = PPT_TOP_LEVEL;; slot->level--) {
		slot->word = ppt_page(ppt, table) + ppt_index(virtual_page, slot->level);
		slot->entry = ppt_load(slot->word);
		if (slot->entry && !ppt_entry_valid(ppt, slot->entry, slot->level))
			return -EUCLEAN;
		if (slot->level == level || !slot->entry || (slot->entry & PPT_ENTRY_HUGE))
			return 0;
		table = slot->entry >> PPT_PAGE_SHIFT;
	}
}

int ppt_deepen(struct ppt_op *op, const struct ppt_slot *slot)
{
	uint64_t table;
	int error = ppt_find_chunk(op, &op->cursors->table, &table);

	if (error)
		return error;
	/* The record fills the table before it links it, so a walk never sees it half made. */
	if (slot->entry)
		ppt_stage_map(op, ppt_page(op->ppt, table), slot->entry & ~PPT_ENTRY_HUGE,
			      PPT_TABLE_ENTRIES);
	else
		ppt_stage_fill(op, ppt_page(op->ppt, table), 0, PPT_TABLE_ENTRIES);
	ppt_stage_take(op, table, 1);
	ppt_stage_fill(op, slot->word, ppt_entry_for(table), 1);
	ppt_commit_step(op);
	return 0;
}

/* The end of what the slot spans, or `end` if that comes first. */
static uint64_t slot_end(const struct ppt_slot *slot, uint64_t at, uint64_t end)
{
	return ppt_min((at | (ppt_span(slot->level) - 1)) + 1, end);
}

/* An upper bound on the pages and tables that backing the range takes. */
static int count_needed(struct ppt *ppt, uint64_t at, uint64_t end, uint64_t *needed)
{
	struct ppt_slot slot;
	int level;

	*needed = 0;
	while (at < end) {
		int error = ppt_descend(ppt, at, 0, &slot);
		uint64_t next;

		if (error)
			return error;
		next = slot_end(&slot, at, end);
		if (!slot.entry) {
			*needed += next - at;
			for (level = 1; level <= slot.level; level++)
				*needed += (next - 1) / ppt_span(level) - at / ppt_span(level) + 1;
		}
		at = next;
		if (at % PPT_HUGE_PAGES == 0)
			ppt_port_relax(ppt->port);
	}
	return 0;
}

static void take_pages(struct ppt_op *op, uint64_t page, uint64_t count, uint32_t flags)
{
	if (flags & PPT_RESERVE_ZERO) {
		ppt_port_zero(op->ppt->port, ppt_page(op->ppt, page), count << PPT_PAGE_SHIFT,
			      PPT_SITE_FRESH_PAGE_FLUSH);
		op->wrote_fresh_page = true;
	}
	ppt_stage_take(op, page, count);
}

/* Stages pages of one chunk for up to *count holes that start at `slot`, and says how many. */
static int map_small_pages(struct ppt_op *op, const uint64_t *slot, uint64_t *count, uint32_t flags)
{
	uint64_t holes = 0;
	uint64_t page, chunk_end;
	int error = ppt_find_chunk(op, &op->cursors->small, &page);

	if (error)
		return error;
	while (holes < *count && !slot[holes])
		holes++;
	chunk_end = (page | (PPT_HUGE_PAGES - 1)) + 1;
	for (*count = 0; *count < holes;) {
		uint64_t run = holes - *count;

		page = ppt_find_run(op, page, chunk_end, &run);
		if (!run)
			break;
		if (!ppt_usable(op->ppt, page, run))
			return -EUCLEAN;
		ppt_make_room(op);
		take_pages(op, page, run, flags);
		ppt_stage_map(op, slot + *count, ppt_entry_for(page), run);
		*count += run;
		page += run;
	}
	return 0;
}

/* Works on the hole at `slot`. *count is the pages left in the range, then the number backed. */
static int fill_hole(struct ppt_op *op, const struct ppt_slot *slot, uint64_t at, uint64_t *count,
		     uint32_t flags)
{
	uint64_t page = 0;

	if (slot->level == 0) {
		*count = ppt_min(*count, PPT_TABLE_ENTRIES - ppt_index(at, 0));
		return map_small_pages(op, slot->word, count, flags);
	}
	if (slot->level == 1 && at % PPT_HUGE_PAGES == 0 && *count >= PPT_HUGE_PAGES)
		page = ppt_find_huge(op);
	if (!ppt_usable(op->ppt, page, PPT_HUGE_PAGES)) {
		*count = 0;
		return ppt_deepen(op, slot);
	}
	*count = PPT_HUGE_PAGES;
	take_pages(op, page, PPT_HUGE_PAGES, flags);
	ppt_stage_fill(op, slot->word, ppt_entry_for(page) | PPT_ENTRY_HUGE, 1);
	return 0;
}

static int fill_holes(struct ppt_op *op, uint32_t flags, uint64_t *added)
{
	uint64_t at = op->task.a;
	uint64_t end = at + op->task.pages;

	while (at < end) {
		struct ppt_slot slot;
		uint64_t count = end - at;
		int error = ppt_descend(op->ppt, at, 0, &slot);

		if (!error && slot.entry) {
			at = slot_end(&slot, at, end);
			continue;
		}
		if (!error)
			error = fill_hole(op, &slot, at, &count, flags);
		if (error)
			return error;
		at += count;
		*added += count;
		if (count && at < end)
			ppt_commit_step(op);
	}
	ppt_commit_last(op);
	return 0;
}

int ppt_reserve(struct ppt *ppt, const struct ppt_reservation *request, uint64_t *added)
{
	uint64_t first = request->first;
	struct ppt_op op;
	uint64_t needed;
	int error;

	*added = 0;
	if (!ppt_range_valid(first, request->pages) || (request->flags & ~PPT_RESERVE_ZERO))
		return -EINVAL;
	error = count_needed(ppt, first, first + request->pages, &needed);
	if (error || !needed)
		return error;
	ppt_begin(&op, ppt, ppt_logs_of(ppt, first, request->pages),
		  ppt_new_task(PPT_TASK_PRUNE, first, first, request->pages));
	error = ppt_promise(&op, needed,
			    ppt_min(request->keep_free, PPT_MAX_PAGES) + PPT_KEPT_FROM_RESERVE);
	return ppt_end(&op, error ? error : fill_holes(&op, request->flags, added));
}
