// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * The redo logs. Every change to the tables, the bitmap and the headers is first written to one.
 * Replaying a log's last record is harmless until another log changes what it changed, so only then
 * is it retired. An undivided table retires nothing.
 */
#include "ppt_internal.h"

/* The task's six words, the free count and the generation, which a commit may add. */
#define CHANGES_ADDED_BY_COMMIT 8

uint64_t ppt_checksum(const void *words, size_t bytes)
{
	const uint64_t *word = words;
	uint64_t sum = PPT_MAGIC;
	size_t i;

	for (i = 0; i < bytes / sizeof(*word); i++) {
		sum = (sum ^ word[i]) * 0x9e3779b97f4a7c15ULL;
		sum ^= sum >> 29;
	}
	return sum;
}

static size_t record_bytes(const struct ppt_log *record)
{
	return offsetof(struct ppt_log, changes) + record->count * sizeof(struct ppt_change);
}

static uint64_t record_checksum(const struct ppt_log *record)
{
	return ppt_checksum(&record->count, record_bytes(record) - sizeof(record->checksum));
}

static void clear_record(struct ppt_op *op)
{
	op->record->count = 0;
	op->record->spare = 0;
	op->freed_pages = 0;
	op->freed_pinned = 0;
	op->unlinked_table = false;
	op->wrote_fresh_page = false;
}

void ppt_use_log(struct ppt_op *op, struct ppt *ppt, unsigned int log)
{
	struct ppt_shared *shared = ppt->host.shared;
	bool of_group = log != PPT_MAIN_LOG;

	op->ppt = ppt;
	op->log = log;
	op->header = ppt_log_header(ppt, log);
	op->state = shared ? &shared->logs[log] : NULL;
	op->cursors = shared ? &op->state->cursors : &ppt->cursors;
	op->spans = false;
	op->committed = false;
	op->promised = 0;
	op->record = &ppt->record;
	if (shared && of_group)
		op->record = (struct ppt_log *)(ppt->host.scratch + log * PPT_PAGE_SIZE);
	op->most_changes = of_group ? PPT_GROUP_LOG_CHANGES : PPT_LOG_CHANGES;
	clear_record(op);
}

static void stage(struct ppt_op *op, enum ppt_change_kind kind, uint64_t target, uint64_t value,
		  uint64_t count)
{
	op->record->changes[op->record->count++] = (struct ppt_change){
		.target = target, .value = value, .count = (uint32_t)count, .kind = kind};
}

void ppt_stage_fill(struct ppt_op *op, const uint64_t *word, uint64_t value, uint64_t count)
{
	stage(op, PPT_CHANGE_FILL, (const uint8_t *)word - op->ppt->base, value, count);
}

void ppt_stage_map(struct ppt_op *op, const uint64_t *slot, uint64_t entry, uint64_t count)
{
	stage(op, PPT_CHANGE_MAP, (const uint8_t *)slot - op->ppt->base, entry, count);
}

void ppt_stage_take(struct ppt_op *op, uint64_t page, uint64_t count)
{
	stage(op, PPT_CHANGE_TAKE, page, 0, count);
	op->freed_pages -= (int64_t)count;
	op->promised -= ppt_min(op->promised, count);
}

/* The bits of [page, end) that fall in the word of `page`. */
static uint64_t word_mask(uint64_t page, uint64_t end)
{
	uint64_t bits = ppt_min(end - page, 64 - page % 64);

	return (bits == 64 ? ~0ULL : (1ULL << bits) - 1) << (page % 64);
}

int ppt_stage_free(struct ppt_op *op, uint64_t page, uint64_t count)
{
	uint64_t at;

	for (at = page; at < page + count; at = (at | 63) + 1) {
		uint64_t mask = word_mask(at, page + count);

		if (~ppt_load(ppt_bitmap(op->ppt) + at / 64) & mask)
			return -EUCLEAN;
		if (!ppt_any_pinned(op->ppt))
			continue;
		for (mask &= ppt_load(op->ppt->pinned + at / 64); mask; mask &= mask - 1)
			op->freed_pinned++;
	}
	/* A run is no longer than a chunk. */
	ppt_hold(op, page / PPT_HUGE_PAGES);
	ppt_hold(op, (page + count - 1) / PPT_HUGE_PAGES);
	stage(op, PPT_CHANGE_FREE, page, 0, count);
	op->freed_pages += (int64_t)count;
	return 0;
}

/* Skips a word that is already right, so that opening a clean zone dirties nothing. */
static void update(struct ppt *ppt, uint64_t *word, uint64_t value)
{
	if (ppt_load(word) != value)
		ppt_port_store(ppt->port, word, value);
}

static void apply(struct ppt *ppt, const struct ppt_change *change)
{
	uint64_t end = change->target + change->count;
	bool take = change->kind == PPT_CHANGE_TAKE;
	uint64_t *word;
	uint64_t i;

	if (change->kind == PPT_CHANGE_FILL || change->kind == PPT_CHANGE_MAP) {
		uint64_t step = change->kind == PPT_CHANGE_MAP ? PPT_PAGE_SIZE : 0;

		word = (uint64_t *)(ppt->base + change->target);
		for (i = 0; i < change->count; i++)
			update(ppt, word + i, change->value + i * step);
		return;
	}
	for (i = change->target; i < end; i = (i | 63) + 1) {
		uint64_t mask = word_mask(i, end);

		word = ppt_bitmap(ppt) + i / 64;
		if (!ppt->host.shared)
			update(ppt, word, take ? *word | mask : *word & ~mask);
		else if ((ppt_load(word) & mask) != (take ? mask : 0))
			ppt_port_store_bits(ppt->port, word, mask, take);
	}
}

/* The last few lines flushed. Changes come in turns on a few tables, and so share lines. */
#define RECENT_LINES 4
#define LINE_BYTES 64

static void flush(struct ppt *ppt, const struct ppt_change *change, uint64_t *recent)
{
	uint64_t start = change->target;
	uint64_t words = change->count;
	uint64_t line;
	int i;

	if (change->kind == PPT_CHANGE_TAKE || change->kind == PPT_CHANGE_FREE) {
		start = ppt->bitmap_page * PPT_PAGE_SIZE + change->target / 64 * sizeof(uint64_t);
		words = (change->target % 64 + change->count + 63) / 64;
	}
	line = start / LINE_BYTES;
	if (start % LINE_BYTES + words * sizeof(uint64_t) <= LINE_BYTES) {
		for (i = 0; i < RECENT_LINES; i++) {
			if (recent[i] == line)
				return;
		}
		for (i = RECENT_LINES - 1; i > 0; i--)
			recent[i] = recent[i - 1];
		recent[0] = line;
	}
	ppt_port_flush(ppt->port, ppt->base + start, words * sizeof(uint64_t),
		       PPT_SITE_APPLY_FLUSH);
}

static void apply_record(struct ppt_op *op)
{
	uint64_t recent[RECENT_LINES] = {0}; /* no record changes line 0, the geometry */
	uint64_t i;

	/* All stores come first: a store to a line that is being flushed waits for it. */
	for (i = 0; i < op->record->count; i++)
		apply(op->ppt, &op->record->changes[i]);
	for (i = 0; i < op->record->count; i++)
		flush(op->ppt, &op->record->changes[i], recent);
	/* The changes are durable before the next record overwrites this one. */
	ppt_port_fence(op->ppt->port, PPT_SITE_APPLY_FENCE);
	clear_record(op);
}

static void stage_if_changed(struct ppt_op *op, const uint64_t *word, uint64_t value)
{
	if (ppt_load(word) != value)
		ppt_stage_fill(op, word, value, 1);
}

/* Returns false, having done nothing, unless the device can make the record's changes atomic. */
static bool commit_through_device(struct ppt_op *op)
{
	uint64_t *logged = &ppt_log_record(op->ppt, op->log)->checksum;
	uint64_t lines = 1;
	uint64_t i;

	for (i = 0; i < op->record->count; i++)
		lines += op->record->changes[i].count / 8 + 2;
	if (!ppt_port_begin_transaction(op->ppt->port, lines))
		return false;
	/* An older record must not be replayed over these changes. */
	update(op->ppt, logged, 0);
	ppt_port_flush(op->ppt->port, logged, sizeof(*logged), PPT_SITE_LOG_FLUSH);
	apply_record(op);
	return true;
}

static void stage_counts(struct ppt_op *op)
{
	struct ppt_header *header = op->header;

	stage_if_changed(op, &header->free_pages, header->free_pages + op->freed_pages);
	/* After the stores that unlink the table, as ppt_lookup() expects. */
	if (op->unlinked_table)
		ppt_stage_fill(op, &header->generation, header->generation + 1, 1);
}

static void write_record(struct ppt_op *op, uint64_t checksum)
{
	op->record->checksum = checksum;
	ppt_port_copy(op->ppt->port, ppt_log_record(op->ppt, op->log), op->record,
		      record_bytes(op->record), PPT_SITE_LOG_FLUSH);
	/* The record is durable before any of its changes. */
	ppt_port_fence(op->ppt->port, PPT_SITE_LOG_FENCE);
}

static void commit(struct ppt_op *op)
{
	bool frees = op->freed_pages > 0;

	stage_counts(op);
	if (!op->record->count)
		return;
	op->committed = true;
	if (op->state)
		ppt_set(&op->state->live, 1);
	if (op->freed_pinned)
		__atomic_fetch_add(&op->ppt->pins->withheld, op->freed_pinned, __ATOMIC_SEQ_CST);
	/* A new table or a zeroed page is durable before the record that links it. */
	if (op->wrote_fresh_page)
		ppt_port_fence(op->ppt->port, PPT_SITE_FRESH_PAGE_FENCE);
	if (!commit_through_device(op)) {
		write_record(op, record_checksum(op->record));
		apply_record(op);
	}
	ppt_trim_holds(op);
	if (frees)
		ppt_settle(op);
}

void ppt_commit_division(struct ppt_op *op)
{
	struct ppt *ppt = op->ppt;
	uint64_t *version = &ppt_header(ppt)->geometry.magic + 1;

	stage_counts(op);
	write_record(op, ~record_checksum(op->record));
	ppt_port_store(ppt->port, version,
		       (uint64_t)PPT_FEATURE_GROUPS << 32 | PPT_DIVIDED_VERSION);
	ppt_port_flush(ppt->port, version, sizeof(*version), PPT_SITE_MAGIC_FLUSH);
	/* The record is valid before any of its changes is made. */
	ppt_port_fence(ppt->port, PPT_SITE_MAGIC_FENCE);
	apply_record(op);
}

void ppt_retire(struct ppt *ppt, struct ppt_logs logs)
{
	unsigned int log;

	ppt_for_each_log (log, logs) {
		uint64_t *checksum = &ppt_log_record(ppt, log)->checksum;

		/* A killed writer may have left the zero in the cache alone. */
		update(ppt, checksum, 0);
		ppt_port_flush(ppt->port, checksum, sizeof(*checksum), PPT_SITE_RETIRE_FLUSH);
	}
	/* The records are gone for good before another log changes what they changed. */
	ppt_port_fence(ppt->port, PPT_SITE_RETIRE_FENCE);
	if (!ppt->host.shared)
		return;
	ppt_for_each_log (log, logs)
		ppt_set(&ppt->host.shared->logs[log].live, 0);
}

void ppt_commit_step(struct ppt_op *op)
{
	const struct ppt_task *stored = &op->header->task;

	stage_if_changed(op, &stored->kind, op->task.kind);
	stage_if_changed(op, &stored->a, op->task.a);
	stage_if_changed(op, &stored->b, op->task.b);
	stage_if_changed(op, &stored->pages, op->task.pages);
	stage_if_changed(op, &stored->done, op->task.done);
	stage_if_changed(op, &stored->flag, op->task.flag);
	commit(op);
	ppt_port_relax(op->ppt->port);
}

void ppt_make_room(struct ppt_op *op)
{
	if (op->record->count + 2 + CHANGES_ADDED_BY_COMMIT > op->most_changes)
		ppt_commit_step(op);
}

void ppt_commit_last(struct ppt_op *op)
{
	stage_if_changed(op, &op->header->task.kind, PPT_TASK_NONE);
	/* So one flipped bit in the kind makes up nothing that could do harm. */
	stage_if_changed(op, &op->header->task.pages, 0);
	commit(op);
}

/* Stretches the last change over one more word, if that and the words between get its value. */
static bool extend_fill(struct ppt_op *op, const struct ppt_word *word)
{
	struct ppt_change *last;
	uint64_t at;

	if (!op->record->count)
		return false;
	last = &op->record->changes[op->record->count - 1];
	if (last->value != word->value || word->offset < last->target ||
	    word->offset / PPT_PAGE_SIZE != last->target / PPT_PAGE_SIZE)
		return false;
	for (at = last->target + last->count * sizeof(uint64_t); at < word->offset;
	     at += sizeof(uint64_t)) {
		if (*(const uint64_t *)(op->ppt->base + at) != word->value)
			return false;
	}
	last->count = (uint32_t)((word->offset - last->target) / sizeof(uint64_t)) + 1;
	return true;
}

void ppt_rewrite(struct ppt *ppt, const struct ppt_word *words, uint64_t count)
{
	struct ppt_op op;
	uint64_t i;

	ppt_begin(&op, ppt, ppt_all_logs(ppt), ppt_new_task(PPT_TASK_NONE, 0, 0, 0));
	for (i = 0; i < count; i++) {
		if (extend_fill(&op, &words[i]))
			continue;
		if (op.record->count == op.most_changes)
			commit(&op);
		stage(&op, PPT_CHANGE_FILL, words[i].offset, words[i].value, 1);
	}
	commit(&op);
	ppt_end(&op, 0);
}

static bool change_valid(const struct ppt *ppt, const struct ppt_change *change)
{
	uint64_t zone_bytes = ppt->pages << PPT_PAGE_SHIFT;

	if (!change->count || change->count > PPT_TABLE_ENTRIES)
		return false;
	if (change->kind == PPT_CHANGE_TAKE || change->kind == PPT_CHANGE_FREE)
		return ppt_usable(ppt, change->target, change->count);
	return change->kind <= PPT_CHANGE_MAP && change->target % sizeof(uint64_t) == 0 &&
	       change->target >= sizeof(struct ppt_geometry) &&
	       change->target <= zone_bytes - change->count * sizeof(uint64_t);
}

/* Copies the log's record, and returns whether it is valid. */
static bool read_record(struct ppt_op *op)
{
	const struct ppt_log *stored = ppt_log_record(op->ppt, op->log);
	struct ppt_log *record = op->record;
	uint64_t checksum;

	memcpy(record, stored, offsetof(struct ppt_log, changes));
	if (!record->checksum || record->count > op->most_changes)
		return false;
	memcpy(record->changes, stored->changes, record->count * sizeof(struct ppt_change));
	checksum = record_checksum(record);
	return record->checksum == checksum || (op->ppt->groups && record->checksum == ~checksum);
}

int ppt_replay(struct ppt *ppt, unsigned int log)
{
	struct ppt_op op;
	uint64_t i;

	ppt_use_log(&op, ppt, log);
	/* A torn record was never committed, and the one before it was fully applied. */
	if (!read_record(&op))
		return 0;
	for (i = 0; i < op.record->count; i++) {
		if (!change_valid(ppt, &op.record->changes[i]))
			return -EUCLEAN;
	}
	/* A killed writer may have left its record, or the version that it needs, in the cache. */
	ppt_port_flush(ppt->port, ppt_log_record(ppt, log), record_bytes(op.record),
		       PPT_SITE_REPLAY_FLUSH);
	if (ppt->groups && log == PPT_MAIN_LOG)
		ppt_port_flush(ppt->port, ppt->base, sizeof(struct ppt_geometry),
			       PPT_SITE_REPLAY_FLUSH);
	ppt_port_fence(ppt->port, PPT_SITE_REPLAY_FENCE);
	apply_record(&op);
	return 0;
}
