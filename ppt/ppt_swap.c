// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * pswap. First both sides get the tables that the exchange needs, which changes no translation and
 * is the only part that can run out of space. The first batch of exchanged entries is the commit
 * point: from there recovery goes forward, so a swap of any size needs only a small log.
 */
#include "ppt_internal.h"

/* The entries that stand for the next part of each range. */
struct pair {
	struct ppt_slot a;
	struct ppt_slot b;
	int level;
	uint64_t pages;
};

/* The highest level at which the two ranges are aligned alike. The groups' table never moves. */
static int common_level(const struct ppt_op *op)
{
	int top = op->ppt->groups ? PPT_TOP_LEVEL - 1 : PPT_TOP_LEVEL;
	int level = 0;

	while (level < top && (op->task.a ^ op->task.b) % ppt_span(level + 1) == 0)
		level++;
	return level;
}

static uint64_t pages_left_in(const struct ppt_slot *slot, uint64_t at)
{
	return ppt_span(slot->level) - at % ppt_span(slot->level);
}

static int find_pair(const struct ppt_op *op, uint64_t done, struct pair *pair)
{
	uint64_t a = op->task.a + done;
	uint64_t b = op->task.b + done;
	uint64_t left = op->task.pages - done;
	int error;

	pair->level = common_level(op);
	while (a % ppt_span(pair->level) || ppt_span(pair->level) > left)
		pair->level--;
	error = ppt_descend(op->ppt, a, pair->level, &pair->a);
	if (!error)
		error = ppt_descend(op->ppt, b, pair->level, &pair->b);
	if (error)
		return error;
	pair->pages = ppt_span(pair->level);
	if (!pair->a.entry && !pair->b.entry)
		pair->pages = ppt_min(
			left, ppt_min(pages_left_in(&pair->a, a), pages_left_in(&pair->b, b)));
	return 0;
}

/* The side that is too coarse to be exchanged at the pair's level, if either is. */
static const struct ppt_slot *coarse_side(const struct pair *pair)
{
	if (!pair->a.entry && !pair->b.entry)
		return NULL;
	if (pair->a.level > pair->level)
		return &pair->a;
	return pair->b.level > pair->level ? &pair->b : NULL;
}

/* Whether `next` goes on from `entry`, `count` entries later: a hole again, or the next page. */
static bool continues(uint64_t entry, uint64_t next, uint64_t count)
{
	return next == (entry ? entry + count * PPT_PAGE_SIZE : 0);
}

/* Widens a pair of small pages to the run that both sides have, which two changes can exchange. */
static void widen(const struct ppt_op *op, uint64_t done, struct pair *pair)
{
	uint64_t most = op->task.pages - done;

	if (pair->a.level || pair->b.level)
		return;
	most = ppt_min(most, PPT_TABLE_ENTRIES - ppt_index(op->task.a + done, 0));
	most = ppt_min(most, PPT_TABLE_ENTRIES - ppt_index(op->task.b + done, 0));
	while (pair->pages < most &&
	       continues(pair->a.entry, pair->a.word[pair->pages], pair->pages) &&
	       continues(pair->b.entry, pair->b.word[pair->pages], pair->pages))
		pair->pages++;
}

static void stage_entries(struct ppt_op *op, const uint64_t *word, uint64_t entry, uint64_t count)
{
	if (entry)
		ppt_stage_map(op, word, entry, count);
	else
		ppt_stage_fill(op, word, 0, count);
}

static int prepare(struct ppt_op *op)
{
	uint64_t done = 0;

	while (done < op->task.pages) {
		struct pair pair;
		int error = find_pair(op, done, &pair);

		if (error)
			return error;
		widen(op, done, &pair);
		if (coarse_side(&pair)) {
			error = ppt_promise(op, 1, PPT_KEPT_FROM_SWAP);
			if (!error)
				error = ppt_deepen(op, coarse_side(&pair));
		} else {
			done += pair.pages;
		}
		if (error)
			return error;
		ppt_port_relax(op->ppt->port);
	}
	return 0;
}

/* Sets *word to the flag's place in the zone, or to NULL if there is no flag. */
static int find_flag(const struct ppt *ppt, uint64_t flag, uint64_t **word)
{
	struct ppt_run run;
	int error;

	*word = NULL;
	if (flag == PPT_NO_FLAG)
		return 0;
	error = ppt_lookup(ppt, flag >> PPT_PAGE_SHIFT, &run);
	if (error)
		return error;
	if (!run.page || flag % sizeof(uint64_t))
		return -EINVAL;
	*word = ppt_page(ppt, run.page) + flag % PPT_PAGE_SIZE / sizeof(uint64_t);
	return 0;
}

int ppt_swap_valid(const struct ppt *ppt, const struct ppt_swap *request)
{
	uint64_t flag_page = request->flag >> PPT_PAGE_SHIFT;
	uint64_t pages = request->pages;
	uint64_t *flag;

	if (!ppt_range_valid(request->a, pages) || !ppt_range_valid(request->b, pages))
		return -EINVAL;
	if (request->a < request->b + pages && request->b < request->a + pages)
		return -EINVAL;
	if (flag_page - request->a < pages || flag_page - request->b < pages)
		return -EINVAL;
	return find_flag(ppt, request->flag, &flag);
}

int ppt_finish_exchange(struct ppt_op *op, uint64_t *exchanged)
{
	uint64_t *flag;
	int error = find_flag(op->ppt, op->task.flag, &flag);

	while (!error && op->task.done < op->task.pages) {
		struct pair pair;

		ppt_make_room(op);
		error = find_pair(op, op->task.done, &pair);
		if (error)
			break;
		if (coarse_side(&pair))
			return -EUCLEAN;
		widen(op, op->task.done, &pair);
		if (pair.a.entry || pair.b.entry) {
			uint64_t entries = pair.pages / ppt_span(pair.level);
			/* A hole is filled before the other side is cleared. */
			const struct ppt_slot *first = pair.a.entry ? &pair.b : &pair.a;
			const struct ppt_slot *second = pair.a.entry ? &pair.a : &pair.b;

			stage_entries(op, first->word, second->entry, entries);
			stage_entries(op, second->word, first->entry, entries);
			/* A walk would not notice if the table's new log freed it. */
			op->unlinked_table |= op->spans && pair.level > 0;
			*exchanged += entries;
		}
		op->task.done += pair.pages;
	}
	if (error)
		return error;
	ppt_make_room(op);
	if (flag)
		ppt_stage_fill(op, flag, 1, 1);
	/* The flag is the caller's to change next, so it must not be in the last record. */
	op->task.kind = PPT_TASK_PRUNE;
	ppt_commit_step(op);
	return ppt_finish_prune(op, common_level(op));
}

static int exchange(struct ppt_op *op, const uint64_t *flag, uint64_t *exchanged)
{
	int error;

	if (flag && ppt_load(flag)) {
		ppt_stage_fill(op, flag, 0, 1);
		ppt_commit_step(op);
	}
	error = prepare(op);
	if (error) {
		int pruned = ppt_finish_prune(op, 0);

		return pruned ? pruned : error;
	}
	op->task.kind = PPT_TASK_EXCHANGE;
	return ppt_finish_exchange(op, exchanged);
}

int ppt_pswap(struct ppt *ppt, const struct ppt_swap *request, uint64_t *exchanged)
{
	struct ppt_task task = ppt_new_task(PPT_TASK_PRUNE, request->a, request->b, request->pages);
	struct ppt_op op;
	uint64_t *flag;
	int error = ppt_swap_valid(ppt, request);

	*exchanged = 0;
	if (!error)
		error = find_flag(ppt, request->flag, &flag);
	if (error)
		return error;
	task.flag = request->flag;
	ppt_begin(&op, ppt, ppt_logs_of_task(ppt, &task), task);
	return ppt_end(&op, exchange(&op, flag, exchanged));
}
