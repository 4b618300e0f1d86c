/* SPDX-License-Identifier: MIT OR GPL-2.0 */
/* What ppt/ needs from its host. The module and the library each define these functions. */
#ifndef PPT_PORT_H
#define PPT_PORT_H

#ifdef __KERNEL__
#include <asm/asm.h>
#include <asm/extable_fixup_types.h>
#include <linux/build_bug.h>
#include <linux/errno.h>
#include <linux/stddef.h>
#include <linux/string.h>
#include <linux/types.h>
#else
#include <assert.h>
#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* Every place that flushes or fences, so that a test can drop each in turn. */
enum ppt_site {
	PPT_SITE_FRESH_PAGE_FLUSH,
	PPT_SITE_FRESH_PAGE_FENCE,
	PPT_SITE_LOG_FLUSH,
	PPT_SITE_LOG_FENCE,
	PPT_SITE_APPLY_FLUSH,
	PPT_SITE_APPLY_FENCE,
	PPT_SITE_REPLAY_FLUSH,
	PPT_SITE_REPLAY_FENCE,
	PPT_SITE_DISOWN_FLUSH,
	PPT_SITE_DISOWN_FENCE,
	PPT_SITE_CLEAR_FLUSH,
	PPT_SITE_BITMAP_FLUSH,
	PPT_SITE_FREE_COUNT_FLUSH,
	PPT_SITE_GEOMETRY_FLUSH,
	PPT_SITE_GEOMETRY_FENCE,
	PPT_SITE_MAGIC_FLUSH,
	PPT_SITE_MAGIC_FENCE,
	PPT_SITE_RETIRE_FLUSH,
	PPT_SITE_RETIRE_FENCE,
	PPT_SITE_COUNT
};

#ifdef __KERNEL__
/*
 * The kernel survives a machine check in these two. A word that the media has lost reads as all
 * ones, which is no valid entry, and in the bitmap no free page.
 */
static __always_inline uint64_t ppt_port_load(const uint64_t *word)
{
	uint64_t value = ~0ULL;

	asm volatile("1: movq %1, %0\n2:\n" _ASM_EXTABLE_TYPE(1b, 2b, EX_TYPE_DEFAULT_MCE_SAFE)
		     : "+r"(value)
		     : "m"(*word)
		     : "memory");
	return value;
}

static __always_inline bool ppt_port_can_load(const uint64_t *word)
{
	uint64_t value;
	int loaded = 0;

	asm volatile("1: movq %2, %1\nmovl $1, %0\n2:\n" _ASM_EXTABLE_TYPE(1b, 2b,
									   EX_TYPE_DEFAULT_MCE_SAFE)
		     : "+r"(loaded), "=r"(value)
		     : "m"(*word));
	return loaded;
}
#endif

/* One atomic store. It is not durable until it has been flushed and fenced. */
void ppt_port_store(void *port, uint64_t *word, uint64_t value);
/* The same for some bits of a word whose other bits may be changing. */
void ppt_port_store_bits(void *port, uint64_t *word, uint64_t mask, bool set);
/* Store and flush. */
void ppt_port_copy(void *port, void *to, const void *from, size_t bytes, enum ppt_site site);
void ppt_port_zero(void *port, void *to, size_t bytes, enum ppt_site site);
void ppt_port_flush(void *port, const void *start, size_t bytes, enum ppt_site site);
/* Returns once everything flushed so far is durable. */
void ppt_port_fence(void *port, enum ppt_site site);
/*
 * Asks the device for a transaction of at most this many lines. If it grants one, what is stored
 * and flushed until the next fence becomes durable all or nothing.
 */
bool ppt_port_begin_transaction(void *port, uint64_t lines);
/* Called between the steps of a long operation, where the kernel may schedule. */
void ppt_port_relax(void *port);

#ifdef __cplusplus
}
#endif

#endif
