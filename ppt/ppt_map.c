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

int ppt_deepen(struct ppt *ppt, const struct ppt_slot *slot, uint64_t keep_free)
{
	uint64_t table;
	int error;

	if (ppt_usable_pages(ppt) <= keep_free)
		return -ENOSPC;
	error = ppt_find_chunk(ppt, &ppt->table_cursor, &table);
	if (error)
		return error;
	/* The record fills the table before it links it, so a walk never sees it half made. */
	if (slot->entry)
		ppt_stage_map(ppt, ppt_page(ppt, table), slot->entry & ~PPT_ENTRY_HUGE,
			      PPT_TABLE_ENTRIES);
	else
		ppt_stage_fill(ppt, ppt_page(ppt, table), 0, PPT_TABLE_ENTRIES);
	ppt_stage_take(ppt, table, 1);
	ppt_stage_fill(ppt, slot->word, ppt_entry_for(table), 1);
	ppt_commit_step(ppt);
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

static void take_pages(struct ppt *ppt, uint64_t page, uint64_t count, uint32_t flags)
{
	if (flags & PPT_RESERVE_ZERO) {
		ppt_port_zero(ppt->port, ppt_page(ppt, page), count << PPT_PAGE_SHIFT,
			      PPT_SITE_FRESH_PAGE_FLUSH);
		ppt->wrote_fresh_page = true;
	}
	ppt_stage_take(ppt, page, count);
}

/* Stages pages of one chunk for up to *count holes that start at `slot`, and says how many. */
static int map_small_pages(struct ppt *ppt, const uint64_t *slot, uint64_t *count, uint32_t flags)
{
	uint64_t holes = 0;
	uint64_t page, chunk_end;
	int error = ppt_find_chunk(ppt, &ppt->small_cursor, &page);

	if (error)
		return error;
	while (holes < *count && !slot[holes])
		holes++;
	chunk_end = (page | (PPT_HUGE_PAGES - 1)) + 1;
	for (*count = 0; *count < holes;) {
		uint64_t run = holes - *count;

		page = ppt_find_run(ppt, page, chunk_end, &run);
		if (!run)
			break;
		if (page < ppt->first_page)
			return -EUCLEAN;
		ppt_make_room(ppt);
		take_pages(ppt, page, run, flags);
		ppt_stage_map(ppt, slot + *count, ppt_entry_for(page), run);
		*count += run;
		page += run;
	}
	return 0;
}

/* Works on the hole at `slot`. *count is the pages left in the range, then the number backed. */
static int fill_hole(struct ppt *ppt, const struct ppt_slot *slot, uint64_t at, uint64_t *count,
		     uint32_t flags)
{
	uint64_t page = 0;

	if (slot->level == 0) {
		*count = ppt_min(*count, PPT_TABLE_ENTRIES - ppt_index(at, 0));
		return map_small_pages(ppt, slot->word, count, flags);
	}
	if (slot->level == 1 && at % PPT_HUGE_PAGES == 0 && *count >= PPT_HUGE_PAGES)
		page = ppt_find_huge(ppt);
	if (page < ppt->first_page) {
		*count = 0;
		return ppt_deepen(ppt, slot, 0);
	}
	*count = PPT_HUGE_PAGES;
	take_pages(ppt, page, PPT_HUGE_PAGES, flags);
	ppt_stage_fill(ppt, slot->word, ppt_entry_for(page) | PPT_ENTRY_HUGE, 1);
	return 0;
}

int ppt_reserve(struct ppt *ppt, const struct ppt_reservation *request, uint64_t *added)
{
	uint64_t at = request->first;
	uint64_t end = at + request->pages;
	uint64_t free_pages = ppt_usable_pages(ppt);
	uint64_t needed;
	int error;

	*added = 0;
	if (!ppt_range_valid(at, request->pages) || (request->flags & ~PPT_RESERVE_ZERO))
		return -EINVAL;
	error = count_needed(ppt, at, end, &needed);
	if (error || !needed)
		return error;
	needed += PPT_KEPT_FROM_RESERVE;
	if (needed > free_pages || request->keep_free > free_pages - needed)
		return -ENOSPC;

	ppt_begin(ppt, PPT_TASK_PRUNE, at, at, request->pages);
	while (at < end) {
		struct ppt_slot slot;
		uint64_t count = end - at;

		error = ppt_descend(ppt, at, 0, &slot);
		if (!error && slot.entry) {
			at = slot_end(&slot, at, end);
			continue;
		}
		if (!error)
			error = fill_hole(ppt, &slot, at, &count, request->flags);
		if (error)
			return error;
		at += count;
		*added += count;
		if (count && at < end)
			ppt_commit_step(ppt);
	}
	ppt_commit_last(ppt);
	return 0;
}
