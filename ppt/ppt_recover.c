// SPDX-License-Identifier: MIT OR GPL-2.0
/* Finishing what a power cut or a dead owner left. */
#include "ppt_internal.h"

static int resume(struct ppt_op *op)
{
	const struct ppt_task *task = &op->task;
	struct ppt_swap swap = {task->a, task->b, task->pages, task->flag};
	uint64_t exchanged = 0;

	switch (task->kind) {
	case PPT_TASK_PRUNE:
		return ppt_finish_prune(op, 0);
	case PPT_TASK_RELEASE:
		return ppt_finish_release(op);
	case PPT_TASK_EXCHANGE:
		if (task->done > task->pages || ppt_swap_valid(op->ppt, &swap))
			return -EUCLEAN;
		return ppt_finish_exchange(op, &exchanged);
	default:
		return -EUCLEAN;
	}
}

/* The task may reach as far as the logs in `locked`. No log's record may be live but this one's. */
static int finish_task(struct ppt *ppt, unsigned int log, struct ppt_logs locked)
{
	struct ppt_task task = ppt_log_header(ppt, log)->task;
	struct ppt_op op;
	int error;

	if (task.kind == PPT_TASK_NONE)
		return 0;
	if (!ppt_range_valid(task.a, task.pages) || !ppt_range_valid(task.b, task.pages) ||
	    !ppt_logs_include(log == PPT_MAIN_LOG ? locked : ppt_one_log(log),
			      ppt_logs_of_task(ppt, &task)))
		return -EUCLEAN;
	ppt_use_log(&op, ppt, log);
	op.task = task;
	/* It is treated as if it spanned logs, so that it leaves no record behind. */
	op.spans = ppt->groups != 0;
	error = ppt_end(&op, resume(&op));
	if (op.state)
		ppt_drop_holds(&op);
	return error;
}

static int finish_tasks(struct ppt *ppt, struct ppt_logs logs)
{
	bool short_of_pages = false;
	unsigned int log;
	int error;

	ppt_for_each_log (log, logs) {
		error = finish_task(ppt, log, logs);
		if (error && error != -ENOSPC)
			return error;
		short_of_pages |= error != 0;
	}
	if (!short_of_pages)
		return 0;
	/* One release had taken the pages that are kept for another, and has given them back. */
	ppt_for_each_log (log, logs) {
		error = finish_task(ppt, log, logs);
		if (error)
			return error;
	}
	return 0;
}

/* Comes after the log's record has been applied. */
static void give_back(struct ppt *ppt, unsigned int log)
{
	struct ppt_op op;

	ppt_use_log(&op, ppt, log);
	ppt_drop_holds(&op);
	if (ppt_ready(ppt))
		ppt_settle(&op);
}

static int replay_and_retire(struct ppt *ppt, struct ppt_logs logs)
{
	unsigned int log;

	ppt_for_each_log (log, logs) {
		int error = ppt_replay(ppt, log);

		if (error)
			return error;
	}
	if (ppt->groups)
		ppt_retire(ppt, logs);
	if (!ppt->host.shared)
		return 0;
	ppt_for_each_log (log, logs)
		give_back(ppt, log);
	/* An owner may have died between a change to its account and the estimate. */
	if (ppt_ready(ppt))
		ppt_publish_estimate(ppt);
	return 0;
}

void ppt_yield(struct ppt *ppt, unsigned int log, bool abandoned)
{
	if (!ppt->host.shared || !ppt_ready(ppt))
		return;
	/* ppt_repair() reports a record that cannot be replayed. */
	if (abandoned)
		replay_and_retire(ppt, ppt_one_log(log));
	else
		give_back(ppt, log);
}

int ppt_recover(struct ppt *ppt)
{
	int error;

	if (ppt->host.shared)
		ppt_set(&ppt->host.shared->ready, 0);
	error = replay_and_retire(ppt, ppt_all_logs(ppt));
	if (error)
		return error;
	if (ppt_free_pages(ppt) > ppt->end_page - ppt->first_page)
		return -EUCLEAN;
	if (ppt->host.shared)
		ppt_open_accounts(ppt);
	error = finish_tasks(ppt, ppt_all_logs(ppt));
	if (ppt->host.shared)
		ppt_set(&ppt->host.shared->ready, !error);
	return error;
}

int ppt_repair(struct ppt *ppt, struct ppt_logs logs)
{
	int error;

	if (!ppt->host.shared)
		return ppt_recover(ppt);
	error = replay_and_retire(ppt, logs);
	if (error)
		return error;
	/* Other logs may be at work, so a sum that is a little out proves nothing. */
	if (ppt_free_pages(ppt) + ppt->pages > 3 * ppt->pages)
		return -EUCLEAN;
	return finish_tasks(ppt, logs);
}

int ppt_finish_task(struct ppt *ppt, unsigned int log)
{
	if (ppt->groups)
		ppt_retire(ppt, ppt_all_logs(ppt));
	return finish_task(ppt, log, ppt_all_logs(ppt));
}
