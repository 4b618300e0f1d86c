// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * The count of free pages. On the media it is the sum of a count for each log. Logs that work at
 * the same time also keep volatile accounts, so that together they never promise too many pages.
 *
 * An account is one word, so that it is whole wherever its owner dies. Its high half is the charge:
 * the pages that the log has taken less those that it has freed, plus what it has promised to its
 * operation, plus its credit, modulo 2^32. Its low half is the credit, which the log may spend
 * without looking at the others, and which any of them may take back. Only groups get credit.
 */
#include "ppt_internal.h"

/* All credits together, each at twice the grant, are a sixteenth of the free pages. */
#define GRANTS_IN_FREE_PAGES 32
#define ANY_CREDIT (~0U)

static uint64_t account_of(uint32_t charge, uint32_t credit)
{
	return (uint64_t)charge << 32 | credit;
}

static uint32_t charge_of(uint64_t account)
{
	return (uint32_t)(account >> 32);
}

static uint32_t credit_of(uint64_t account)
{
	return (uint32_t)account;
}

/* On failure *seen becomes what the account holds. */
static bool replace(struct ppt_log_state *state, uint64_t *seen, uint64_t account)
{
	uint64_t expected = *seen;
	bool replaced = __atomic_compare_exchange_n(&state->account, &expected, account, false,
						    __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);

	*seen = replaced ? account : expected;
	return replaced;
}

uint64_t ppt_free_pages(const struct ppt *ppt)
{
	uint64_t sum = ppt->gained_pages;
	unsigned int log;

	ppt_for_each_log (log, ppt_all_logs(ppt))
		sum += ppt_load(&ppt_log_header(ppt, log)->free_pages);
	return sum;
}

static struct ppt_logs active_logs(const struct ppt_shared *shared)
{
	return (struct ppt_logs){ppt_load_ordered(&shared->active), true};
}

/*
 * The pages that no account is charged with, after each credit above `most` has been taken back.
 * Two logs that race for the last pages make it negative, until one steps back.
 */
static int32_t balance(struct ppt_shared *shared, uint32_t most)
{
	struct ppt_logs active = active_logs(shared);
	uint32_t pages = (uint32_t)shared->first_free;
	unsigned int log;

	ppt_for_each_log (log, active) {
		uint64_t seen = ppt_load_ordered(&shared->logs[log].account);

		while (credit_of(seen) > most)
			replace(&shared->logs[log], &seen,
				account_of(charge_of(seen) - credit_of(seen), 0));
		pages -= charge_of(seen);
	}
	return (int32_t)pages;
}

static uint64_t count_uncharged(struct ppt_shared *shared, uint32_t most)
{
	int32_t pages = balance(shared, most);

	return pages < 0 ? 0 : pages;
}

/* The estimate must stay exact while one group works alone. */
static uint32_t grant_from(const struct ppt *ppt, uint64_t pages)
{
	uint64_t active = ppt_load(&ppt->host.shared->active);
	uint32_t groups = 0;

	for (; active; active &= active - 1)
		groups++;
	if (!groups || (groups == 1 && ppt->host.credit_is_hidden))
		return 0;
	return (uint32_t)pages / (GRANTS_IN_FREE_PAGES * groups);
}

/* It counts again after its store, so the last of several racing stores is right. */
void ppt_publish_estimate(const struct ppt *ppt)
{
	struct ppt_shared *shared = ppt->host.shared;
	uint64_t pages = count_uncharged(shared, ANY_CREDIT);
	uint64_t published;

	do {
		uint32_t grant = grant_from(ppt, pages);

		published = pages;
		ppt_set(&shared->grant, grant);
		__atomic_store_n(ppt->host.free_estimate, pages, __ATOMIC_SEQ_CST);
		pages = count_uncharged(shared, 2 * grant);
	} while (pages != published);
}

void ppt_open_accounts(struct ppt *ppt)
{
	struct ppt_shared *shared = ppt->host.shared;
	unsigned int log;

	ppt_for_each_log (log, ppt_all_logs(ppt)) {
		ppt_set(&shared->logs[log].account, 0);
		shared->logs[log].first_count = ppt_log_header(ppt, log)->free_pages;
	}
	ppt_set(&shared->active, 0);
	shared->first_free = ppt_free_pages(ppt);
	ppt_publish_estimate(ppt);
}

static void activate(const struct ppt_op *op)
{
	uint64_t *active = &op->ppt->host.shared->active;

	if (op->log != PPT_MAIN_LOG && !(ppt_load(active) >> op->log & 1))
		__atomic_fetch_or(active, 1ULL << op->log, __ATOMIC_SEQ_CST);
}

void ppt_settle(struct ppt_op *op)
{
	uint32_t due, grant, credit;
	uint64_t seen, before;

	if (!op->state)
		return;
	due = (uint32_t)(op->state->first_count - op->header->free_pages + op->promised);
	grant = op->log == PPT_MAIN_LOG ? 0 : (uint32_t)ppt_load(&op->ppt->host.shared->grant);
	seen = ppt_load(&op->state->account);
	do {
		before = seen;
		credit = charge_of(seen) - due;
		if (credit > 2 * grant)
			credit = grant;
		if (seen == account_of(due + credit, credit))
			return;
		activate(op);
	} while (!replace(op->state, &seen, account_of(due + credit, credit)));
	if (charge_of(seen) != charge_of(before))
		ppt_publish_estimate(op->ppt);
}

/* Whether `pages` and `kept` more can be had from `free_pages`. */
static bool suffice(const struct ppt *ppt, uint64_t free_pages, uint64_t pages, uint64_t kept)
{
	if (ppt_any_pinned(ppt))
		free_pages -= ppt_min(free_pages, ppt_load(&ppt->pins->withheld));
	return pages <= free_pages && kept <= free_pages - pages;
}

static bool spend_credit(struct ppt_op *op, uint64_t pages, uint64_t kept)
{
	uint64_t seen = ppt_load(&op->state->account);

	return credit_of(seen) >= pages &&
	       suffice(op->ppt, ppt_load(op->ppt->host.free_estimate), 0, kept) &&
	       replace(op->state, &seen, seen - pages);
}

/* Of two logs that raise their charges and then count, at least one sees the other's. */
static bool raise_charge(struct ppt_op *op, uint64_t pages, uint64_t kept)
{
	struct ppt_shared *shared = op->ppt->host.shared;

	activate(op);
	for (;;) {
		uint64_t uncharged = count_uncharged(shared, ANY_CREDIT);
		uint32_t grant = op->log == PPT_MAIN_LOG ? 0 : grant_from(op->ppt, uncharged);
		uint64_t seen;
		int32_t left;

		if (!suffice(op->ppt, uncharged, pages + grant, kept)) {
			grant = 0;
			if (!suffice(op->ppt, count_uncharged(shared, 0), pages, kept))
				return false;
		}
		seen = ppt_load(&op->state->account);
		if (!replace(op->state, &seen,
			     account_of(charge_of(seen) - credit_of(seen) + (uint32_t)pages + grant,
					grant)))
			continue;
		left = balance(shared, ANY_CREDIT);
		if (left >= 0 && suffice(op->ppt, left + pages, pages, kept))
			return true;
		__atomic_fetch_sub(&op->state->account, pages << 32, __ATOMIC_SEQ_CST);
	}
}

int ppt_promise(struct ppt_op *op, uint64_t pages, uint64_t kept)
{
	bool granted;

	if (!op->state) {
		granted = suffice(op->ppt, ppt_free_pages(op->ppt), pages, kept);
	} else {
		granted = spend_credit(op, pages, kept);
		if (!granted) {
			granted = raise_charge(op, pages, kept);
			ppt_publish_estimate(op->ppt);
		}
	}
	if (!granted)
		return -ENOSPC;
	op->promised += pages;
	return 0;
}
