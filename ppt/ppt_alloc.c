// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * The page allocator. A chunk is 2 MiB of the zone, which is one line of the bitmap. Small pages
 * come from chunks that are already broken, so that whole ones remain for 2 MiB pages.
 */
#include "ppt_internal.h"

#define CHUNK_WORDS (PPT_HUGE_PAGES / 64)

enum chunk_state {
	CHUNK_EMPTY,
	CHUNK_PARTIAL,
	CHUNK_FULL
};

/* A word of the bitmap, in which pinned pages count as in use. */
static uint64_t unusable(const struct ppt *ppt, uint64_t word)
{
	return ppt_bitmap(ppt)[word] | (ppt->pinned ? ppt->pinned[word] : 0);
}

uint64_t ppt_count_withheld(const struct ppt *ppt)
{
	uint64_t count = 0;
	uint64_t word, bits;

	for (word = 0; ppt->pinned && word < ppt->pages / 64; word++) {
		for (bits = ppt->pinned[word] & ~ppt_bitmap(ppt)[word]; bits; bits &= bits - 1)
			count++;
	}
	return count;
}

static enum chunk_state chunk_state(const struct ppt *ppt, uint64_t chunk)
{
	uint64_t any = 0;
	uint64_t all = ~0ULL;
	uint64_t i;

	for (i = 0; i < CHUNK_WORDS; i++) {
		uint64_t word = unusable(ppt, chunk * CHUNK_WORDS + i);

		any |= word;
		all &= word;
	}
	if (!any)
		return CHUNK_EMPTY;
	return all == ~0ULL ? CHUNK_FULL : CHUNK_PARTIAL;
}

/* Moves *cursor to the next chunk in this state, wrapping round. */
static bool seek(const struct ppt *ppt, uint64_t *cursor, enum chunk_state state)
{
	uint64_t chunks = ppt->pages / PPT_HUGE_PAGES;
	uint64_t chunk = *cursor;
	uint64_t tried;

	for (tried = 0; tried < chunks; tried++, chunk++) {
		if (chunk >= chunks)
			chunk = 0;
		if (chunk_state(ppt, chunk) == state) {
			*cursor = chunk;
			return true;
		}
	}
	return false;
}

uint64_t ppt_find_huge(struct ppt *ppt)
{
	return seek(ppt, &ppt->huge_cursor, CHUNK_EMPTY) ? ppt->huge_cursor * PPT_HUGE_PAGES : 0;
}

uint64_t ppt_find_run(const struct ppt *ppt, uint64_t from, uint64_t end, uint64_t *count)
{
	uint64_t found = 0;

	while (from < end) {
		uint64_t free_bits = ~unusable(ppt, from / 64) >> (from % 64);

		if (free_bits) {
			from += __builtin_ctzll(free_bits);
			break;
		}
		from = (from | 63) + 1;
	}
	while (from + found < end && found < *count &&
	       !(unusable(ppt, (from + found) / 64) >> ((from + found) % 64) & 1))
		found++;
	*count = found;
	return from;
}

int ppt_find_chunk(struct ppt *ppt, uint64_t *cursor, uint64_t *first)
{
	uint64_t count = 1;

	if (!seek(ppt, cursor, CHUNK_PARTIAL) && !seek(ppt, cursor, CHUNK_EMPTY))
		return -EUCLEAN; /* the free count promised a page */
	*first = *cursor * PPT_HUGE_PAGES;
	*first = ppt_find_run(ppt, *first, *first + PPT_HUGE_PAGES, &count);
	return *first < ppt->first_page ? -EUCLEAN : 0;
}
