// SPDX-License-Identifier: MIT OR GPL-2.0
/* Dividing a table into groups, and choosing the log for an operation. */
#include "ppt_internal.h"

static uint64_t directory_checksum(const struct ppt_directory *directory)
{
	return ppt_checksum(&directory->groups, sizeof(*directory) - sizeof(directory->checksum));
}

int ppt_read_directory(struct ppt *ppt)
{
	struct ppt_directory directory = ppt_header_page(ppt)->directory;
	uint64_t group, other;

	if (directory.checksum != directory_checksum(&directory) || !directory.groups ||
	    directory.groups > PPT_MAX_GROUPS)
		return -EUCLEAN;
	for (group = 0; group < directory.groups; group++) {
		uint64_t page = directory.pages[group];

		if (!ppt_usable(ppt, page, 1))
			return -EUCLEAN;
		for (other = 0; other < group; other++) {
			if (directory.pages[other] == page)
				return -EUCLEAN;
		}
		ppt->group_headers[group] = (struct ppt_header *)ppt_page(ppt, page);
	}
	ppt->groups = directory.groups;
	ppt->free_estimate = NULL;
	return 0;
}

void ppt_write_directory(struct ppt *ppt, struct ppt_directory *directory)
{
	directory->checksum = directory_checksum(directory);
	ppt_port_copy(ppt->port, &ppt_header_page(ppt)->directory, directory, sizeof(*directory),
		      PPT_SITE_FRESH_PAGE_FLUSH);
}

void ppt_write_group_page(struct ppt *ppt, uint64_t group, uint64_t page)
{
	struct ppt_group_label label = {.magic = PPT_GROUP_MAGIC, .group = group, .page = page};
	uint8_t *start = (uint8_t *)ppt_page(ppt, page);

	ppt_port_copy(ppt->port, start, &label, sizeof(label), PPT_SITE_FRESH_PAGE_FLUSH);
	ppt_port_zero(ppt->port, start + sizeof(label), PPT_PAGE_SIZE - sizeof(label),
		      PPT_SITE_FRESH_PAGE_FLUSH);
}

static int add_groups(struct ppt_op *op, uint64_t groups)
{
	struct ppt_directory directory = {.groups = groups};
	uint64_t page = op->ppt->first_page;
	uint64_t group;

	for (group = 0; group < groups; group++) {
		uint64_t count = 1;

		page = ppt_find_run(op, page, op->ppt->end_page, &count);
		if (!count)
			return -EUCLEAN; /* the free count promised a page */
		ppt_write_group_page(op->ppt, group, page);
		ppt_stage_take(op, page, 1);
		directory.pages[group] = page++;
	}
	ppt_write_directory(op->ppt, &directory);
	/* The record's fence makes all this durable before the version vouches for it. */
	ppt_commit_division(op);
	return 0;
}

int ppt_divide(struct ppt *ppt, uint64_t groups)
{
	struct ppt_op op;
	int error;

	if (!groups || groups > PPT_MAX_GROUPS)
		return -EINVAL;
	if (ppt->groups)
		return ppt->groups == groups ? 0 : -EEXIST;
	ppt_use_log(&op, ppt, PPT_MAIN_LOG);
	error = ppt_promise(&op, groups, PPT_KEPT_FROM_RESERVE);
	if (!error)
		error = add_groups(&op, groups);
	if (error)
		return error;
	ppt_retire(ppt, ppt_one_log(PPT_MAIN_LOG));
	return ppt_read_directory(ppt);
}

void ppt_share(struct ppt *ppt, const struct ppt_host *host)
{
	if (!ppt->groups)
		return;
	ppt->host = host ? *host : (struct ppt_host){};
	ppt->free_estimate = ppt->host.free_estimate;
}

struct ppt_logs ppt_logs_of(const struct ppt *ppt, uint64_t first, uint64_t pages)
{
	const uint64_t *root = ppt_page(ppt, PPT_ROOT_PAGE);
	uint64_t last = pages ? first + pages - 1 : first;
	struct ppt_logs logs;

	if (!ppt->groups || !ppt_range_valid(first, pages))
		return ppt_one_log(PPT_MAIN_LOG);
	logs = ppt_one_log(ppt_log_at(ppt, first));
	if (last < PPT_FIRST_GROUP_SPACE)
		return logs;
	/* The record that makes the groups' common table changes the entries of them all. */
	if (!ppt_load(root + ppt_index(PPT_FIRST_GROUP_SPACE, PPT_TOP_LEVEL)))
		return ppt_all_logs(ppt);
	first = first < PPT_FIRST_GROUP_SPACE ? PPT_FIRST_GROUP_SPACE
					      : (first | (PPT_GROUP_SPACE_PAGES - 1)) + 1;
	for (; first <= last; first += PPT_GROUP_SPACE_PAGES)
		logs = ppt_join_logs(logs, ppt_one_log(ppt_log_at(ppt, first)));
	return logs;
}

struct ppt_logs ppt_logs_of_task(const struct ppt *ppt, const struct ppt_task *task)
{
	return ppt_join_logs(ppt_logs_of(ppt, task->a, task->pages),
			     ppt_logs_of(ppt, task->b, task->pages));
}

/* Retires those of the groups' records that may be valid. */
static void retire_groups(struct ppt *ppt, uint64_t groups)
{
	const struct ppt_shared *shared = ppt->host.shared;
	struct ppt_logs all = {groups, false};
	struct ppt_logs live = {};
	unsigned int log;

	ppt_for_each_log (log, all) {
		if (shared ? shared->logs[log].live : ppt_log_record(ppt, log)->checksum)
			live.groups |= 1ULL << log;
	}
	if (live.groups)
		ppt_retire(ppt, live);
}

void ppt_begin(struct ppt_op *op, struct ppt *ppt, struct ppt_logs logs, struct ppt_task task)
{
	if (!ppt->host.shared)
		logs = ppt_all_logs(ppt);
	ppt_use_log(op, ppt, logs.main ? PPT_MAIN_LOG : ppt_next_log(logs, 0));
	op->task = task;
	op->spans = logs.main && logs.groups;
	if (op->spans)
		retire_groups(ppt, logs.groups);
}

int ppt_end(struct ppt_op *op, int result)
{
	if (op->spans && op->committed)
		ppt_retire(op->ppt, ppt_one_log(op->log));
	if (!op->state)
		return result;
	if (ppt_load(&op->state->wanted))
		ppt_drop_holds(op);
	op->promised = 0;
	ppt_settle(op);
	return result;
}
