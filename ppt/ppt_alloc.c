// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * The page allocator. A chunk is 2 MiB of the zone, which is one line of the bitmap. Small pages
 * come from chunks that are already broken, so that whole ones remain for 2 MiB pages.
 */
#include "ppt_internal.h"

#define CHUNK_WORDS (PPT_HUGE_PAGES / 64)

/* A search can miss pages that other logs free behind it and take ahead of it, but not so often. */
#define MOST_EMPTY_SEARCHES 64

enum chunk_state {
	CHUNK_EMPTY,
	CHUNK_PARTIAL,
	CHUNK_FULL
};

/* A word of the bitmap, in which pinned pages count as in use. */
static uint64_t unusable(const struct ppt *ppt, uint64_t word)
{
	/* A page is marked as pinned before it is freed, so its mark is read second. */
	uint64_t in_use = ppt_load(ppt_bitmap(ppt) + word);

	return in_use | (ppt_any_pinned(ppt) ? ppt_load(ppt->pinned + word) : 0);
}

uint64_t ppt_count_withheld(const struct ppt *ppt)
{
	uint64_t count = 0;
	uint64_t word, bits;

	for (word = 0; ppt_any_pinned(ppt) && word < ppt->pages / 64; word++) {
		bits = ppt->pinned[word] & ~ppt_load(ppt_bitmap(ppt) + word);
		for (; bits; bits &= bits - 1)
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

/* Returns whether the chunk is in this state with no other log holding it, and then holds it. */
static bool try_to_hold(struct ppt_op *op, uint64_t chunk, enum chunk_state state)
{
	bool held = ppt_holds(op, chunk);

	if (!op->state)
		return true;
	if (ppt_held_by_others(op, chunk))
		return false;
	ppt_hold(op, chunk);
	/* The first look rules out a log that is taking pages, and the second one that is freeing.
	 */
	if (!ppt_held_by_others(op, chunk) && chunk_state(op->ppt, chunk) == state &&
	    !ppt_held_by_others(op, chunk))
		return true;
	if (!held)
		ppt_drop_unused_hold(op, chunk);
	return false;
}

/* Moves *cursor to the next chunk in this state, wrapping round. Sets *refused if one was held. */
static bool seek(struct ppt_op *op, uint64_t *cursor, enum chunk_state state, bool *refused)
{
	uint64_t chunks = op->ppt->pages / PPT_HUGE_PAGES;
	uint64_t chunk = *cursor;
	uint64_t tried;

	for (tried = 0; tried < chunks; tried++, chunk++) {
		if (chunk >= chunks)
			chunk = 0;
		if (chunk_state(op->ppt, chunk) != state)
			continue;
		if (try_to_hold(op, chunk, state)) {
			*cursor = chunk;
			return true;
		}
		*refused = true;
	}
	return false;
}

uint64_t ppt_find_huge(struct ppt_op *op)
{
	uint64_t *cursor = &op->cursors->huge;
	bool refused = false;
	bool found = seek(op, cursor, CHUNK_EMPTY, &refused);

	if (!found && refused) {
		ppt_reclaim_holds(op);
		found = seek(op, cursor, CHUNK_EMPTY, &refused);
	}
	return found ? *cursor * PPT_HUGE_PAGES : 0;
}

uint64_t ppt_find_run(const struct ppt_op *op, uint64_t from, uint64_t end, uint64_t *count)
{
	const struct ppt *ppt = op->ppt;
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
	/* Another log may just have freed these pages, with a record that is not retired yet. */
	*count = found && !ppt_held_by_others(op, from / PPT_HUGE_PAGES) ? found : 0;
	return from;
}

static bool find_in_chunk(const struct ppt_op *op, uint64_t chunk, uint64_t *first)
{
	uint64_t count = 1;

	*first = ppt_find_run(op, chunk * PPT_HUGE_PAGES, (chunk + 1) * PPT_HUGE_PAGES, &count);
	return count != 0;
}

static bool find_unheld(struct ppt_op *op, uint64_t *cursor, uint64_t *first, bool *refused)
{
	/* A log stays in its chunk even if that is empty, since a search reads the others' lines.
	 */
	if (ppt_holds(op, *cursor) && !ppt_held_by_others(op, *cursor) &&
	    find_in_chunk(op, *cursor, first))
		return true;
	while (seek(op, cursor, CHUNK_PARTIAL, refused) || seek(op, cursor, CHUNK_EMPTY, refused)) {
		if (find_in_chunk(op, *cursor, first))
			return true;
	}
	return false;
}

int ppt_find_chunk(struct ppt_op *op, uint64_t *cursor, uint64_t *first)
{
	const struct ppt_host *host = &op->ppt->host;
	unsigned int empty_searches = 0;
	unsigned int attempt = 0;
	bool refused = false;

	while (!find_unheld(op, cursor, first, &refused)) {
		empty_searches = refused ? 0 : empty_searches + 1;
		if (!op->state || empty_searches == MOST_EMPTY_SEARCHES)
			return -EUCLEAN; /* the free count promised a page */
		if (refused && attempt++) {
			int error = host->wait(host->context, attempt, !op->committed);

			if (error)
				return error;
		}
		ppt_reclaim_holds(op);
		refused = false;
	}
	return ppt_usable(op->ppt, *first, 1) ? 0 : -EUCLEAN;
}
