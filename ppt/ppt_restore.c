// SPDX-License-Identifier: MIT OR GPL-2.0
/* Writing a lost header again. */
#include "ppt_internal.h"

/* A file's page could imitate a label, so only a page that the table does not reach counts. */
static bool is_group_page(const struct ppt *ppt, const uint64_t *seen, uint64_t page)
{
	const struct ppt_group_label *label = (const struct ppt_group_label *)ppt_page(ppt, page);

	return !ppt_bit(seen, page) && ppt_page_in_use(ppt, page) &&
	       label->magic == PPT_GROUP_MAGIC && label->page == page;
}

/* Makes a new page for a group whose own is lost. Returns 0 if none is free. */
static uint64_t replace_group_page(struct ppt *ppt, const uint64_t *seen, uint64_t group)
{
	uint64_t page = ppt->first_page;
	uint64_t *word;

	while (page < ppt->pages && (ppt_bit(seen, page) || ppt_page_in_use(ppt, page)))
		page++;
	if (page == ppt->pages)
		return 0;
	ppt_write_group_page(ppt, group, page);
	word = ppt_bitmap(ppt) + page / 64;
	ppt_port_store(ppt->port, word, *word | 1ULL << (page % 64));
	ppt_port_flush(ppt->port, word, sizeof(*word), PPT_SITE_FRESH_PAGE_FLUSH);
	return page;
}

static int rebuild_directory(struct ppt *ppt, const struct ppt_restoration *how)
{
	struct ppt_directory directory = {.groups = how->groups};
	uint64_t page, group;

	for (page = ppt->first_page; page < ppt->pages; page++) {
		if (!is_group_page(ppt, how->seen, page))
			continue;
		group = ((const struct ppt_group_label *)ppt_page(ppt, page))->group;
		if (group < how->groups)
			directory.pages[group] = page;
	}
	for (group = 0; group < how->groups; group++) {
		if (!directory.pages[group])
			directory.pages[group] = replace_group_page(ppt, how->seen, group);
		if (!directory.pages[group])
			return -ENOSPC;
	}
	/* The pages are durable before the directory names them. */
	ppt_port_fence(ppt->port, PPT_SITE_FRESH_PAGE_FENCE);
	ppt_write_directory(ppt, &directory);
	return ppt_read_directory(ppt);
}

static int attach(struct ppt *ppt, void *zone, const struct ppt_restoration *how, void *port)
{
	int error = ppt_attach(ppt, zone, how->formatted_bytes, port);

	if (error || how->zone_bytes == how->formatted_bytes)
		return error;
	return ppt_set_grown(ppt, how->zone_bytes >> PPT_PAGE_SHIFT);
}

int ppt_restore_header(struct ppt *ppt, void *zone, const struct ppt_restoration *how, void *port)
{
	struct ppt_checker census = {.seen = how->seen};
	int error = attach(ppt, zone, how, port);
	bool listed;

	if (error || how->groups > PPT_MAX_GROUPS)
		return -EINVAL;
	ppt_check(ppt, &census);
	listed = !ppt_read_directory(ppt);
	if (how->groups && (!listed || ppt->groups != how->groups)) {
		error = rebuild_directory(ppt, how);
	} else if (!how->groups && listed &&
		   !is_group_page(ppt, how->seen, ppt_group_page(ppt, 0))) {
		/* A division that was cut short has left this directory. */
		error = attach(ppt, zone, how, port);
	}
	if (!error)
		ppt_write_geometry(ppt);
	return error;
}
