// SPDX-License-Identifier: MIT OR GPL-2.0
/* Formatting, opening and recovering a zone. */
#include "ppt_internal.h"

static uint64_t geometry_checksum(const struct ppt_geometry *geometry)
{
	return ppt_checksum(geometry, offsetof(struct ppt_geometry, checksum));
}

static int attach(struct ppt *ppt, void *zone, uint64_t pages, void *port)
{
	if (pages < PPT_MIN_PAGES || pages > PPT_MAX_PAGES || pages % PPT_HUGE_PAGES)
		return -EINVAL;
	ppt->base = zone;
	ppt->pages = pages;
	ppt->first_page = PPT_BITMAP_PAGE + (pages / 8 + PPT_PAGE_SIZE - 1) / PPT_PAGE_SIZE;
	ppt->port = port;
	ppt->small_cursor = 0;
	ppt->table_cursor = 0;
	ppt->huge_cursor = 0;
	ppt->pinned = NULL;
	ppt->withheld = 0;
	return 0;
}

static uint64_t whole_chunk_pages(uint64_t zone_bytes)
{
	return zone_bytes / PPT_HUGE_SIZE * PPT_HUGE_PAGES;
}

static void write_geometry(struct ppt *ppt)
{
	struct ppt_geometry geometry = {.magic = PPT_MAGIC,
					.version = PPT_VERSION,
					.pages = ppt->pages,
					.virtual_pages = PPT_VIRTUAL_PAGES};
	uint64_t *magic = &ppt_header(ppt)->geometry.magic;

	geometry.checksum = geometry_checksum(&geometry);
	ppt_port_copy(ppt->port, magic + 1, &geometry.version, sizeof(geometry) - sizeof(*magic),
		      PPT_SITE_GEOMETRY_FLUSH);
	/* Everything is durable before the magic number vouches for it. */
	ppt_port_fence(ppt->port, PPT_SITE_GEOMETRY_FENCE);
	ppt_port_copy(ppt->port, magic, &geometry.magic, sizeof(*magic), PPT_SITE_MAGIC_FLUSH);
	ppt_port_fence(ppt->port, PPT_SITE_MAGIC_FENCE);
}

int ppt_format(struct ppt *ppt, void *zone, uint64_t zone_bytes, void *port)
{
	int error = attach(ppt, zone, whole_chunk_pages(zone_bytes), port);
	uint64_t page;

	if (error)
		return error;
	ppt_port_zero(port, zone, sizeof(uint64_t), PPT_SITE_DISOWN_FLUSH);
	/* The old table is disowned before any of it is overwritten. */
	ppt_port_fence(port, PPT_SITE_DISOWN_FENCE);
	ppt_port_zero(port, zone, ppt->first_page << PPT_PAGE_SHIFT, PPT_SITE_CLEAR_FLUSH);
	for (page = 0; page < ppt->first_page; page++) {
		uint64_t *word = ppt_bitmap(ppt) + page / 64;

		ppt_port_store(port, word, *word | 1ULL << (page % 64));
	}
	ppt_port_flush(port, ppt_bitmap(ppt), ppt->first_page / 8 + 1, PPT_SITE_BITMAP_FLUSH);
	ppt_port_store(port, &ppt_header(ppt)->free_pages, ppt->pages - ppt->first_page);
	ppt_port_flush(port, &ppt_header(ppt)->free_pages, sizeof(uint64_t),
		       PPT_SITE_FREE_COUNT_FLUSH);
	write_geometry(ppt);
	return 0;
}

int ppt_restore_header(struct ppt *ppt, void *zone, uint64_t zone_bytes, void *port)
{
	int error = attach(ppt, zone, whole_chunk_pages(zone_bytes), port);

	if (error)
		return error;
	write_geometry(ppt);
	return 0;
}

int ppt_open(struct ppt *ppt, void *zone, uint64_t zone_bytes, void *port)
{
	struct ppt_geometry geometry;

	if (zone_bytes < sizeof(geometry))
		return -ENODATA;
	memcpy(&geometry, zone, sizeof(geometry));
	if (geometry.magic != PPT_MAGIC)
		return -ENODATA;
	if (geometry.version > PPT_VERSION)
		return -EPROTONOSUPPORT;
	if (geometry.checksum != geometry_checksum(&geometry))
		return -EUCLEAN;
	if (geometry.features)
		return -EPROTONOSUPPORT;
	if (geometry.virtual_pages != PPT_VIRTUAL_PAGES || attach(ppt, zone, geometry.pages, port))
		return -EUCLEAN;
	return geometry.pages > zone_bytes >> PPT_PAGE_SHIFT ? -ERANGE : 0;
}

static int finish_task(struct ppt *ppt, const struct ppt_task *task)
{
	struct ppt_swap swap = {task->a, task->b, task->pages, task->flag};
	uint64_t exchanged = 0;

	if (!ppt_range_valid(task->a, task->pages) || !ppt_range_valid(task->b, task->pages))
		return -EUCLEAN;
	ppt_begin(ppt, PPT_TASK_NONE, 0, 0, 0);
	ppt->task = *task;
	switch (task->kind) {
	case PPT_TASK_PRUNE:
		return ppt_finish_prune(ppt, 0);
	case PPT_TASK_RELEASE:
		return ppt_finish_release(ppt);
	case PPT_TASK_EXCHANGE:
		if (task->done > task->pages || ppt_swap_valid(ppt, &swap))
			return -EUCLEAN;
		return ppt_finish_exchange(ppt, &exchanged);
	default:
		return -EUCLEAN;
	}
}

int ppt_recover(struct ppt *ppt)
{
	struct ppt_task task;
	int error = ppt_replay(ppt);

	if (error)
		return error;
	if (ppt_free_pages(ppt) > ppt->pages - ppt->first_page)
		return -EUCLEAN;
	task = ppt_header(ppt)->task;
	return task.kind == PPT_TASK_NONE ? 0 : finish_task(ppt, &task);
}
