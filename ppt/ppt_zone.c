// SPDX-License-Identifier: MIT OR GPL-2.0
/* Formatting, opening and growing a zone. */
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
	geometry.growth = 0;
	return ppt_checksum(&geometry, offsetof(struct ppt_geometry, checksum));
}

/* The word checks itself, so that one store can change it. */
static uint64_t growth_word(uint64_t pages)
{
	return ~pages << 32 | pages;
}

static bool can_grow(uint64_t from, uint64_t to)
{
	return to <= PPT_MAX_PAGES && to % PPT_HUGE_PAGES == 0 && to >= from + ppt_bitmap_pages(to);
}

static void write_bits(struct ppt *ppt, uint64_t *bitmap, uint64_t first, uint64_t count, bool set,
		       enum ppt_site site)
{
	uint64_t last = first + count - 1;
	uint64_t page;

	for (page = first; page <= last; page++) {
		uint64_t *word = bitmap + page / 64;
		uint64_t bit = 1ULL << (page % 64);

		ppt_port_store(ppt->port, word, set ? *word | bit : *word & ~bit);
	}
	ppt_port_flush(ppt->port, bitmap + first / 64,
		       (last / 64 - first / 64 + 1) * sizeof(*bitmap), site);
}

int ppt_attach(struct ppt *ppt, void *zone, uint64_t zone_bytes, void *port)
{
	uint64_t pages = zone_bytes / PPT_HUGE_SIZE * PPT_HUGE_PAGES;

	if (pages < PPT_MIN_PAGES || pages > PPT_MAX_PAGES)
		return -EINVAL;
	memset(ppt, 0, offsetof(struct ppt, record));
	ppt->base = zone;
	ppt->pages = ppt->end_page = ppt->formatted_pages = pages;
	ppt->bitmap_page = PPT_BITMAP_PAGE;
	ppt->first_page = PPT_BITMAP_PAGE + ppt_bitmap_pages(pages);
	ppt->port = port;
	ppt->free_estimate = &ppt_header(ppt)->free_pages;
	return 0;
}

int ppt_set_grown(struct ppt *ppt, uint64_t pages)
{
	uint64_t formatted = ppt->formatted_pages;

	if (!can_grow(formatted, pages))
		return -EINVAL;
	ppt->pages = pages;
	ppt->first_page = PPT_BITMAP_PAGE;
	ppt->end_page = ppt->bitmap_page = pages - ppt_bitmap_pages(pages);
	ppt->gained_pages = ppt->end_page - (formatted - ppt_bitmap_pages(formatted));
	if (!ppt->host.shared)
		ppt->free_estimate = NULL;
	return 0;
}

void ppt_write_geometry(struct ppt *ppt)
{
	struct ppt_geometry geometry = {.magic = PPT_MAGIC,
					.version = ppt->groups ? PPT_DIVIDED_VERSION : PPT_VERSION,
					.features = ppt->groups ? PPT_FEATURE_GROUPS : 0,
					.pages = ppt->formatted_pages,
					.virtual_pages = PPT_VIRTUAL_PAGES};
	uint64_t *magic = &ppt_header(ppt)->geometry.magic;

	if (ppt->pages != ppt->formatted_pages)
		geometry.growth = growth_word(ppt->pages);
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

	if (error)
		return error;
	ppt_port_zero(port, zone, sizeof(uint64_t), PPT_SITE_DISOWN_FLUSH);
	/* The old table is disowned before any of it is overwritten. */
	ppt_port_fence(port, PPT_SITE_DISOWN_FENCE);
	ppt_port_zero(port, zone, ppt->first_page << PPT_PAGE_SHIFT, PPT_SITE_CLEAR_FLUSH);
	write_bits(ppt, ppt_bitmap(ppt), 0, ppt->first_page, true, PPT_SITE_BITMAP_FLUSH);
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
	if (geometry.growth && (geometry.growth != growth_word((uint32_t)geometry.growth) ||
				ppt_set_grown(ppt, (uint32_t)geometry.growth)))
		return -EUCLEAN;
	if (ppt->pages > zone_bytes >> PPT_PAGE_SHIFT)
		return -ERANGE;
	return is_divided(&geometry) ? ppt_read_directory(ppt) : 0;
}

/* Writes the bitmap of a larger zone into that zone's last pages, and frees the old one's in it. */
static void move_bitmap(struct ppt *ppt, uint64_t pages)
{
	uint64_t length = ppt_bitmap_pages(pages);
	uint64_t *bitmap = ppt_page(ppt, pages - length);

	ppt_port_copy(ppt->port, bitmap, ppt_bitmap(ppt), ppt->pages / 8,
		      PPT_SITE_FRESH_PAGE_FLUSH);
	ppt_port_zero(ppt->port, bitmap + ppt->pages / 64, (pages - ppt->pages) / 8,
		      PPT_SITE_FRESH_PAGE_FLUSH);
	write_bits(ppt, bitmap, ppt->bitmap_page, ppt_bitmap_pages(ppt->pages), false,
		   PPT_SITE_FRESH_PAGE_FLUSH);
	write_bits(ppt, bitmap, pages - length, length, true, PPT_SITE_FRESH_PAGE_FLUSH);
}

int ppt_grow(struct ppt *ppt, uint64_t zone_bytes)
{
	uint64_t *growth = &ppt_header(ppt)->geometry.growth;
	uint64_t pages = zone_bytes >> PPT_PAGE_SHIFT;

	if (pages != ppt->pages) {
		if (!can_grow(ppt->pages, pages))
			return -EINVAL;
		move_bitmap(ppt, pages);
		/*
		 * A repair's record may store to the old bitmap's pages. This fence also makes the
		 * new bitmap durable before the header names it.
		 */
		ppt_retire(ppt, ppt_all_logs(ppt));
		ppt_port_store(ppt->port, growth, growth_word(pages));
		ppt_set_grown(ppt, pages);
	}
	/* A killed writer may have left the word in the cache alone. */
	ppt_port_flush(ppt->port, growth, sizeof(*growth), PPT_SITE_MAGIC_FLUSH);
	ppt_port_fence(ppt->port, PPT_SITE_MAGIC_FENCE);
	return 0;
}
