// SPDX-License-Identifier: MIT OR GPL-2.0
/*
 * The redo log. Every change to the tables, the bitmap and the header is first written here. A
 * record is never retired: nothing else writes what it changed, so replaying the last is harmless.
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

static void clear_record(struct ppt *ppt)
{
	ppt->record.count = 0;
	ppt->record.spare = 0;
	ppt->freed_pages = 0;
	ppt->freed_table = false;
	ppt->wrote_fresh_page = false;
}

void ppt_begin(struct ppt *ppt, enum ppt_task_kind kind, uint64_t a, uint64_t b, uint64_t pages)
{
	clear_record(ppt);
	ppt->task = (struct ppt_task){
		.kind = kind, .a = a, .b = b, .pages = pages, .flag = PPT_NO_FLAG};
}

static void stage(struct ppt *ppt, enum ppt_change_kind kind, uint64_t target, uint64_t value,
		  uint64_t count)
{
	ppt->record.changes[ppt->record.count++] = (struct ppt_change){
		.target = target, .value = value, .count = (uint32_t)count, .kind = kind};
}

void ppt_stage_fill(struct ppt *ppt, const uint64_t *word, uint64_t value, uint64_t count)
{
	stage(ppt, PPT_CHANGE_FILL, (const uint8_t *)word - ppt->base, value, count);
}

void ppt_stage_map(struct ppt *ppt, const uint64_t *slot, uint64_t entry, uint64_t count)
{
	stage(ppt, PPT_CHANGE_MAP, (const uint8_t *)slot - ppt->base, entry, count);
}

void ppt_stage_take(struct ppt *ppt, uint64_t page, uint64_t count)
{
	stage(ppt, PPT_CHANGE_TAKE, page, 0, count);
	ppt->freed_pages -= (int64_t)count;
}

/* The bits of [page, end) that fall in the word of `page`. */
static uint64_t word_mask(uint64_t page, uint64_t end)
{
	uint64_t bits = ppt_min(end - page, 64 - page % 64);

	return (bits == 64 ? ~0ULL : (1ULL << bits) - 1) << (page % 64);
}

int ppt_stage_free(struct ppt *ppt, uint64_t page, uint64_t count)
{
	uint64_t at;

	for (at = page; at < page + count; at = (at | 63) + 1) {
		if (~ppt_bitmap(ppt)[at / 64] & word_mask(at, page + count))
			return -EUCLEAN;
	}
	stage(ppt, PPT_CHANGE_FREE, page, 0, count);
	ppt->freed_pages += (int64_t)count;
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
		update(ppt, word, change->kind == PPT_CHANGE_TAKE ? *word | mask : *word & ~mask);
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
		start = PPT_BITMAP_PAGE * PPT_PAGE_SIZE + change->target / 64 * sizeof(uint64_t);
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

static void apply_record(struct ppt *ppt)
{
	uint64_t recent[RECENT_LINES] = {0}; /* no record changes line 0, the geometry */
	uint64_t i;

	/* All stores come first: a store to a line that is being flushed waits for it. */
	for (i = 0; i < ppt->record.count; i++)
		apply(ppt, &ppt->record.changes[i]);
	for (i = 0; i < ppt->record.count; i++)
		flush(ppt, &ppt->record.changes[i], recent);
	/* The changes are durable before the next record overwrites this one. */
	ppt_port_fence(ppt->port, PPT_SITE_APPLY_FENCE);
	clear_record(ppt);
}

static void stage_if_changed(struct ppt *ppt, const uint64_t *word, uint64_t value)
{
	if (*word != value)
		ppt_stage_fill(ppt, word, value, 1);
}

/* Returns false, having done nothing, unless the device can make the record's changes atomic. */
static bool commit_through_device(struct ppt *ppt)
{
	uint64_t *logged = ppt_page(ppt, PPT_LOG_PAGE);
	uint64_t lines = 1;
	uint64_t i;

	for (i = 0; i < ppt->record.count; i++)
		lines += ppt->record.changes[i].count / 8 + 2;
	if (!ppt_port_begin_transaction(ppt->port, lines))
		return false;
	/* An older record must not be replayed over these changes. */
	update(ppt, logged, 0);
	ppt_port_flush(ppt->port, logged, sizeof(*logged), PPT_SITE_LOG_FLUSH);
	apply_record(ppt);
	return true;
}

static void commit(struct ppt *ppt)
{
	struct ppt_header *header = ppt_header(ppt);

	stage_if_changed(ppt, &header->free_pages, header->free_pages + ppt->freed_pages);
	/* After the stores that unlink the table, as ppt_lookup() expects. */
	if (ppt->freed_table)
		ppt_stage_fill(ppt, &header->generation, header->generation + 1, 1);
	if (!ppt->record.count)
		return;
	/* A new table or a zeroed page is durable before the record that links it. */
	if (ppt->wrote_fresh_page)
		ppt_port_fence(ppt->port, PPT_SITE_FRESH_PAGE_FENCE);
	if (commit_through_device(ppt))
		return;
	ppt->record.checksum = record_checksum(&ppt->record);
	ppt_port_copy(ppt->port, ppt_page(ppt, PPT_LOG_PAGE), &ppt->record,
		      record_bytes(&ppt->record), PPT_SITE_LOG_FLUSH);
	/* The record is durable before any of its changes. */
	ppt_port_fence(ppt->port, PPT_SITE_LOG_FENCE);
	apply_record(ppt);
}

void ppt_commit_step(struct ppt *ppt)
{
	const struct ppt_task *stored = &ppt_header(ppt)->task;

	stage_if_changed(ppt, &stored->kind, ppt->task.kind);
	stage_if_changed(ppt, &stored->a, ppt->task.a);
	stage_if_changed(ppt, &stored->b, ppt->task.b);
	stage_if_changed(ppt, &stored->pages, ppt->task.pages);
	stage_if_changed(ppt, &stored->done, ppt->task.done);
	stage_if_changed(ppt, &stored->flag, ppt->task.flag);
	commit(ppt);
	ppt_port_relax(ppt->port);
}

void ppt_make_room(struct ppt *ppt)
{
	if (ppt->record.count + 2 + CHANGES_ADDED_BY_COMMIT > PPT_LOG_CHANGES)
		ppt_commit_step(ppt);
}

void ppt_commit_last(struct ppt *ppt)
{
	stage_if_changed(ppt, &ppt_header(ppt)->task.kind, PPT_TASK_NONE);
	commit(ppt);
}

/* Stretches the last change over one more word, if that and the words between get its value. */
static bool extend_fill(struct ppt *ppt, const struct ppt_word *word)
{
	struct ppt_change *last;
	uint64_t at;

	if (!ppt->record.count)
		return false;
	last = &ppt->record.changes[ppt->record.count - 1];
	if (last->value != word->value || word->offset < last->target ||
	    word->offset / PPT_PAGE_SIZE != last->target / PPT_PAGE_SIZE)
		return false;
	for (at = last->target + last->count * sizeof(uint64_t); at < word->offset;
	     at += sizeof(uint64_t)) {
		if (*(const uint64_t *)(ppt->base + at) != word->value)
			return false;
	}
	last->count = (uint32_t)((word->offset - last->target) / sizeof(uint64_t)) + 1;
	return true;
}

void ppt_rewrite(struct ppt *ppt, const struct ppt_word *words, uint64_t count)
{
	uint64_t i;

	ppt_begin(ppt, PPT_TASK_NONE, 0, 0, 0);
	for (i = 0; i < count; i++) {
		if (extend_fill(ppt, &words[i]))
			continue;
		if (ppt->record.count == PPT_LOG_CHANGES)
			commit(ppt);
		stage(ppt, PPT_CHANGE_FILL, words[i].offset, words[i].value, 1);
	}
	commit(ppt);
}

static bool change_valid(const struct ppt *ppt, const struct ppt_change *change)
{
	uint64_t zone_bytes = ppt->pages << PPT_PAGE_SHIFT;

	if (!change->count || change->count > PPT_TABLE_ENTRIES)
		return false;
	if (change->kind == PPT_CHANGE_TAKE || change->kind == PPT_CHANGE_FREE)
		return change->target >= ppt->first_page &&
		       change->target <= ppt->pages - change->count;
	return change->kind <= PPT_CHANGE_MAP && change->target % sizeof(uint64_t) == 0 &&
	       change->target >= sizeof(struct ppt_geometry) &&
	       change->target <= zone_bytes - change->count * sizeof(uint64_t);
}

int ppt_replay(struct ppt *ppt)
{
	uint64_t i;

	memcpy(&ppt->record, ppt_page(ppt, PPT_LOG_PAGE), offsetof(struct ppt_log, changes));
	/* A torn record was never committed, and the one before it was fully applied. */
	if (ppt->record.count > PPT_LOG_CHANGES)
		return 0;
	memcpy(ppt->record.changes, ((struct ppt_log *)ppt_page(ppt, PPT_LOG_PAGE))->changes,
	       ppt->record.count * sizeof(struct ppt_change));
	if (ppt->record.checksum != record_checksum(&ppt->record))
		return 0;
	for (i = 0; i < ppt->record.count; i++) {
		if (!change_valid(ppt, &ppt->record.changes[i]))
			return -EUCLEAN;
	}
	/* A killed writer may have left its record in the cache alone. */
	ppt_port_flush(ppt->port, ppt_page(ppt, PPT_LOG_PAGE), record_bytes(&ppt->record),
		       PPT_SITE_REPLAY_FLUSH);
	ppt_port_fence(ppt->port, PPT_SITE_REPLAY_FENCE);
	apply_record(ppt);
	return 0;
}
