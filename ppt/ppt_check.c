// SPDX-License-Identifier: MIT OR GPL-2.0
/* The checker. It stores nothing itself. */
#include "ppt_internal.h"

struct check {
	struct ppt *ppt;
	const struct ppt_checker *checker;
	uint64_t problems;
	uint64_t used_pages;
};

static void found(struct check *check, enum ppt_problem problem, uint64_t where, uint64_t *word,
		  uint64_t right_value)
{
	if (check->checker->report)
		check->checker->report(check->checker->context, problem, where);
	check->problems++;
	if (check->checker->mend)
		check->checker->mend(check->checker->context, word, right_value);
}

/* Marks the pages as seen, unless one of them has been already. */
static bool claim(struct check *check, uint64_t first, uint64_t count)
{
	uint64_t page;

	for (page = first; page < first + count; page++) {
		if (ppt_bit(check->checker->seen, page))
			return false;
	}
	for (page = first; page < first + count; page++)
		check->checker->seen[page / 64] |= 1ULL << (page % 64);
	check->used_pages += count;
	return true;
}

/* Returns whether the table holds any entry. */
static bool check_table(struct check *check, uint64_t *table, int level, uint64_t base)
{
	bool occupied = false;
	uint64_t i;

	ppt_port_relax(check->ppt->port);
	for (i = 0; i < PPT_TABLE_ENTRIES; i++) {
		uint64_t entry = table[i];
		uint64_t page = entry >> PPT_PAGE_SHIFT;
		uint64_t at = base + i * ppt_span(level);
		bool huge = entry & PPT_ENTRY_HUGE;

		if (!entry)
			continue;
		if (at >= PPT_VIRTUAL_PAGES || !ppt_entry_valid(check->ppt, entry, level)) {
			found(check, PPT_PROBLEM_BAD_ENTRY, at, table + i, 0);
		} else if (!claim(check, page, huge ? PPT_HUGE_PAGES : 1)) {
			found(check, PPT_PROBLEM_SHARED_PAGE, at, table + i, 0);
		} else if (level > 0 && !huge &&
			   !check_table(check, ppt_page(check->ppt, page), level - 1, at) &&
			   !ppt_table_is_permanent(check->ppt, level - 1, at)) {
			found(check, PPT_PROBLEM_EMPTY_TABLE, at, table + i, 0);
			if (check->checker->mend) {
				check->checker->seen[page / 64] &= ~(1ULL << (page % 64));
				check->used_pages--;
			}
		}
		occupied |= table[i] != 0;
	}
	return occupied;
}

static void check_group(struct check *check, uint64_t group)
{
	struct ppt_group_label *label = &check->ppt->group_headers[group]->label;
	uint64_t page = ppt_group_page(check->ppt, group);

	claim(check, page, 1);
	if (label->magic != PPT_GROUP_MAGIC)
		found(check, PPT_PROBLEM_GROUP_LABEL, group, &label->magic, PPT_GROUP_MAGIC);
	if (label->group != group)
		found(check, PPT_PROBLEM_GROUP_LABEL, group, &label->group, group);
	if (label->page != page)
		found(check, PPT_PROBLEM_GROUP_LABEL, group, &label->page, page);
}

uint64_t ppt_check(struct ppt *ppt, const struct ppt_checker *checker)
{
	struct check check = {.ppt = ppt, .checker = checker};
	uint64_t *bitmap = ppt_bitmap(ppt);
	uint64_t *main_count = &ppt_header(ppt)->free_pages;
	uint64_t free_pages, i;

	claim(&check, 0, ppt->first_page);
	claim(&check, ppt->end_page, ppt->pages - ppt->end_page);
	for (i = 0; i < ppt->groups; i++)
		check_group(&check, i);
	check_table(&check, ppt_page(ppt, PPT_ROOT_PAGE), PPT_TOP_LEVEL, 0);
	for (i = 0; i < ppt->pages / 64; i++) {
		if (bitmap[i] != checker->seen[i])
			found(&check, PPT_PROBLEM_BITMAP, i * 64, bitmap + i, checker->seen[i]);
	}
	free_pages = ppt->pages - check.used_pages;
	if (ppt_free_pages(ppt) != free_pages)
		found(&check, PPT_PROBLEM_FREE_COUNT, free_pages, main_count,
		      *main_count + free_pages - ppt_free_pages(ppt));
	return check.problems;
}
