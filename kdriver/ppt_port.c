// SPDX-License-Identifier: MIT OR GPL-2.0
/* How the page table's stores become durable in the kernel. The port is the zone's DAX device. */
#include <linux/dax.h>
#include <linux/mm.h>
#include <linux/sched.h>

#include "ppt/ppt_port.h"

void ppt_port_store(void *port, uint64_t *word, uint64_t value)
{
	/* Pairs with ppt_load() in processes that walk the table through the zone window. */
	smp_store_release(word, value);
}

void ppt_port_store_bits(void *port, uint64_t *word, uint64_t mask, bool set)
{
	if (!ppt_port_can_load(word))
		return;
	if (set)
		__atomic_fetch_or(word, mask, __ATOMIC_ACQ_REL);
	else
		__atomic_fetch_and(word, ~mask, __ATOMIC_ACQ_REL);
}

void ppt_port_copy(void *port, void *to, const void *from, size_t bytes, enum ppt_site site)
{
	memcpy_flushcache(to, from, bytes);
}

void ppt_port_zero(void *port, void *to, size_t bytes, enum ppt_site site)
{
	const void *zeros = page_address(ZERO_PAGE(0));
	size_t done;

	for (done = 0; done < bytes; done += PAGE_SIZE)
		memcpy_flushcache(to + done, zeros, min_t(size_t, bytes - done, PAGE_SIZE));
}

void ppt_port_flush(void *port, const void *start, size_t bytes, enum ppt_site site)
{
	/* It does nothing where the persistence domain includes the caches. */
	dax_flush(port, (void *)start, bytes);
}

void ppt_port_fence(void *port, enum ppt_site site)
{
	pmem_wmb();
}

bool ppt_port_begin_transaction(void *port, uint64_t lines)
{
	return false;
}

void ppt_port_relax(void *port)
{
	cond_resched();
}
