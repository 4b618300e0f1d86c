// SPDX-License-Identifier: MIT OR GPL-2.0
/* A lock for each log of the page table, and what else lets the logs work at the same time. */
#include "mssd.h"

#include <linux/delay.h>
#include <linux/slab.h>

/* Whoever holds a chunk mostly lets go within a microsecond or two. */
#define ATTEMPTS_BEFORE_SLEEP 64

int mssd_create_table_locks(struct mssd *mssd)
{
	int i;

	mssd->scratch = kvmalloc_array(PPT_MAX_GROUPS, PAGE_SIZE, GFP_KERNEL);
	if (!mssd->scratch || percpu_init_rwsem(&mssd->layout_lock)) {
		kvfree(mssd->scratch);
		return -ENOMEM;
	}
	for (i = 0; i < PPT_LOGS; i++)
		init_rwsem(&mssd->logs[i].lock);
	mutex_init(&mssd->span_lock);
	for (i = 0; i < MSSD_SLOT_LOCKS; i++)
		mutex_init(&mssd->slots[i].lock);
	return 0;
}

void mssd_destroy_table_locks(struct mssd *mssd)
{
	percpu_free_rwsem(&mssd->layout_lock);
	kvfree(mssd->scratch);
}

static void reclaim(void *context, unsigned int log)
{
	struct mssd *mssd = context;

	if (!down_write_trylock(&mssd->logs[log].lock))
		return;
	ppt_yield(&mssd->ppt, log, false);
	up_write(&mssd->logs[log].lock);
}

/* No holder of a lock can be stopped here, so the wait is short and never fails. */
static int wait_for_chunks(void *context, unsigned int attempt, bool may_fail)
{
	if (attempt < ATTEMPTS_BEFORE_SLEEP)
		cond_resched();
	else
		usleep_range(20, 100);
	return 0;
}

int mssd_start_table(struct mssd *mssd)
{
	struct ppt_host host = {
		.shared = &mssd->shared,
		.free_estimate = &ppt_header_page(&mssd->ppt)->free_estimate,
		.credit_is_hidden = true,
		.scratch = mssd->scratch,
		.reclaim = reclaim,
		.wait = wait_for_chunks,
		.context = mssd,
	};
	int error;

	memset(&mssd->shared, 0, sizeof(mssd->shared));
	ppt_share(&mssd->ppt, &host);
	mssd_find_all_pins(mssd);
	error = ppt_recover(&mssd->ppt);
	mssd_forget_marks_in_use(mssd);
	return error;
}

static bool several(struct ppt_logs logs)
{
	return logs.main && logs.groups;
}

int mssd_lock_logs(struct mssd *mssd, struct ppt_logs logs)
{
	unsigned int log;

	if (!several(logs))
		return down_write_killable(&mssd->logs[ppt_next_log(logs, 0)].lock);
	if (mutex_lock_killable(&mssd->span_lock))
		return -EINTR;
	ppt_for_each_log (log, logs) {
		down_write_nest_lock(&mssd->logs[log].lock, &mssd->span_lock);
		ppt_yield(&mssd->ppt, log, false);
	}
	return 0;
}

void mssd_unlock_logs(struct mssd *mssd, struct ppt_logs logs)
{
	unsigned int log;

	ppt_for_each_log (log, logs)
		up_write(&mssd->logs[log].lock);
	if (several(logs))
		mutex_unlock(&mssd->span_lock);
}
