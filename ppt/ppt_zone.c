// SPDX-License-Identifier: MIT OR GPL-2.0
/* Formatting and opening a zone. */
#include "ppt_internal.h"

static bool is_divided(const struct ppt_geometry *geometry)
{
	return geometry->version == PPT_DIVIDED_VERSION && geometry->features == PPT_FEATURE_GROUPS;
}

static uint64_t geometry_checksum(struct ppt_geometry geometry)
{
	if (is_divided(&geometry)) {
		geometry.version = PPT_VERSION;
		geometry.features = 0;
	}
	return ppt_checksum(&geometry, offsetof(struct ppt_geometry, checksum));
}

int ppt_attach(struct ppt *ppt, void *zone, uint64_t zone_bytes, void *port)
{
	uint64_t pages = zone_bytes / PPT_HUGE_SIZE * PPT_HUGE_PAGES;

	if (pages < PPT_MIN_PAGES || pages > PPT_MAX_PAGES)
		return -EINVAL;
	memset(ppt, 0, offsetof(struct ppt, record));
	ppt->base = zone;
	ppt->pages = pages;
	ppt->first_page = PPT_BITMAP_PAGE + (pages / 8 + PPT_PAGE_SIZE - 1) / PPT_PAGE_SIZE;
	ppt->port = port;
	ppt->free_estimate = &ppt_header(ppt)->free_pages;
	return 0;
}

void ppt_write_geometry(struct ppt *ppt)
{
	struct ppt_geometry geometry = {.magic = PPT_MAGIC,
					.version = ppt->groups ? PPT_DIVIDED_VERSION : PPT_VERSION,
					.features = ppt->groups ? PPT_FEATURE_GROUPS : 0,
					.pages = ppt->pages,
					.virtual_pages = PPT_VIRTUAL_PAGES};
	uint64_t *magic = &ppt_header(ppt)->geometry.magic;

	geometry.checksum = geometry_checksum(geometry);
	ppt_port_copy(ppt->port, magic + 1, &geometry.version, sizeof(geometry) - sizeof(*magic),
		      PPT_SITE_GEOMETRY_FLUSH);
	/* Everything is durable before the magic number vouches for it. */
	ppt_port_fence(ppt->port, PPT_SITE_GEOMETRY_FENCE);
	ppt_port_copy(ppt->port, magic, &geometry.magic, sizeof(*magic), PPT_SITE_MAGIC_FLUSH);
	ppt_port_fence(ppt->port, PPT_SITE_MAGIC_FENCE);
}

int ppt_format(struct ppt *ppt, void *zone, uint64_t zone_bytes, void *port)
{
	int error = ppt_attach(ppt, zone, zone_bytes, port);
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
	ppt_write_geometry(ppt);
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
	if (geometry.version > PPT_VERSION && !is_divided(&geometry))
		return -EPROTONOSUPPORT;
	if (geometry.checksum != geometry_checksum(geometry))
		return -EUCLEAN;
	if (geometry.features && !is_divided(&geometry))
		return -EPROTONOSUPPORT;
	if (geometry.virtual_pages != PPT_VIRTUAL_PAGES || geometry.pages > PPT_MAX_PAGES ||
	    geometry.pages % PPT_HUGE_PAGES ||
	    ppt_attach(ppt, zone, geometry.pages << PPT_PAGE_SHIFT, port))
		return -EUCLEAN;
	if (geometry.pages > zone_bytes >> PPT_PAGE_SHIFT)
		return -ERANGE;
	return is_divided(&geometry) ? ppt_read_directory(ppt) : 0;
}
