pkg_check_modules(ULIBFS_NEEDS REQUIRED IMPORTED_TARGET GLOBAL libpmem liburing libisal)
# Only their headers are needed: see device/media_health.h.
pkg_check_modules(ULIBFS_LOADS REQUIRED libpmem2 libndctl)

set(sources
  base/threads/background_thread.cc base/failure.cc base/mapping.cc base/threads/robust_mutex.cc base/segment.cc
  base/threads/lock_owners.cc base/pins.cc base/size_text.cc base/host_memory.cc base/write_watch.cc
  base/counters.cc base/process_name.cc
  device/device.cc device/memory/driver_memory_zone.cc device/memory/local_memory_zone.cc device/memory/memory_zone.cc
  device/memory/persistence.cc device/process_neighbours.cc device/block/uring_block_zone.cc device/zone_file.cc
  device/alias_lock.cc device/block/direct_io.cc device/originals.cc device/memory/pinned_pages.cc
  device/memory/table_locks.cc device/block/ring.cc
  device/block/record_requester.cc device/block/update_record.cc
  device/memory/overlay.cc device/memory/sealed_zone.cc device/memory/seals.cc
  device/memory/poison_guard.cc device/media_health.cc device/persistence_domain.cc
  journal/inode_reads.cc journal/journal.cc journal/journal_set.cc journal/overwrite_log.cc
  journal/record.cc journal/transaction.cc journal/transaction_paging.cc
  space/flash_allocator.cc space/flash_checksums.cc space/inode_store.cc space/pairing.cc
  space/partition_tree.cc
  space/slot_table.cc space/stamps.cc space/storage.cc space/superblock_io.cc space/xattr_chain.cc
  space/upgrade.cc
  space/paging/eviction_map.cc space/paging/metadata_pager.cc space/paging/page_copies.cc
  space/growth/growth.cc
  space/snapshots/catalog.cc space/snapshots/chain.cc space/snapshots/frozen_pages.cc
  space/snapshots/listing.cc space/snapshots/restore.cc space/snapshots/shutdown_mark.cc
  data/snapshots/capture.cc data/snapshots/snapshot_editor.cc data/write/clone_range.cc
  data/cache/host_cache.cc data/cache/prefetcher.cc data/extents/block_state.cc
  data/extents/extent_map.cc data/file/file.cc data/file/router.cc data/files.cc
  data/file/range_locks.cc
  data/flash/flash_io.cc data/flash/flash_transfer.cc data/flash/line_diff.cc
  data/flash/read_ahead.cc data/mapped/mapped_hold.cc data/mapped/mapped_sync.cc
  data/regions/regions.cc data/regions/shadow.cc data/regions/shadow_memory.cc data/resize.cc
  data/regions/dirty_pages.cc
  data/settle.cc data/update/backing.cc data/update/flash_write.cc data/update/mapped_change.cc
  data/update/old_places.cc data/update/update.cc data/write/diff.cc data/write/first_write.cc data/write/in_place.cc
  data/write/poisoned_pages.cc data/write/promotion.cc data/compaction/compaction.cc data/compaction/compactor.cc
  data/compaction/free_space.cc data/compaction/relocation.cc
  data/write/swap_range.cc data/write/writer.cc data/write_back/victims.cc
  data/write_back/write_back.cc data/write_back/batch.cc
  data/write_back/eviction.cc data/write_back/evictor.cc data/cache/metadata_cache.cc
  data/sealing/sealer.cc data/sealing/sealing.cc
  names/attributes.cc names/directory_editor.cc names/directory_index.cc
  names/directory_lines.cc names/directory_reader.cc names/name_changes.cc
  names/acl.cc names/permissions.cc
  names/path_search.cc names/path_walk.cc names/rename.cc names/symlink.cc names/xattrs.cc
  check/allocators.cc check/check.cc check/copies.cc check/repair/difference.cc check/directories.cc
  check/evicted.cc check/expectations.cc check/file_data.cc check/flash_owners.cc check/fsck.cc check/inodes.cc
  check/logs.cc check/losses.cc check/page_table/orphans.cc check/page_table/page_table.cc check/partition_owners.cc
  check/partitions.cc check/page_table/reattach.cc check/repair/repair.cc check/shared_records.cc check/page_table/table_draft.cc
  check/tree.cc check/repair/undo.cc check/repair/undo_file.cc check/xattrs.cc check/zones.cc
  mkfs/format_device.cc mkfs/mkfs.cc mkfs/rollback.cc check/sharing.cc check/snapshots.cc
  check/page_table/way_to_seals.cc check/repair/lost_label.cc check/seals.cc check/upgrade_volume.cc
  check/scrub/flash_data.cc check/scrub/metadata_copies.cc check/scrub/scrub.cc
  check/scrub/sealed_pages.cc check/scrub/snapshot_search.cc
  mapping/mappings.cc mapping/private_copy.cc
  volume/mount_link.cc volume/mount_options.cc volume/volume.cc
  engine/clients.cc engine/engine.cc engine/identity.cc engine/reclaimer.cc engine/region_pager.cc
  engine/snapshot_device.cc engine/unsafe_shutdowns.cc engine/stamp_keeper.cc
  engine/calls/attributes.cc engine/calls/directories.cc engine/calls/exec.cc
  engine/calls/extents.cc engine/calls/locks.cc engine/calls/names.cc engine/calls/open.cc
  engine/calls/paths.cc engine/calls/read.cc engine/calls/volume.cc engine/calls/write.cc
  engine/calls/damage.cc engine/calls/grow.cc engine/calls/snapshots.cc engine/calls/xattrs.cc
  engine/calls/mounts.cc engine/mounts/kernel_pager.cc engine/mounts/mounts.cc
  engine/mounts/pager_process.cc engine/stats/sample_segment.cc engine/stats/sample_volume.cc
  engine/open/descriptors.cc engine/open/file_locks.cc engine/open/open_files.cc
  remote/backoff.cc remote/channel.cc remote/client.cc remote/connection.cc remote/copy_pager.cc
  remote/file_copy.cc remote/samples.cc remote/socket.cc
  api/attributes.cc api/call.cc api/data.cc api/descriptors.cc api/directories.cc api/fsck.cc
  api/mappings.cc api/names.cc api/private.cc api/volumes.cc
  api/mount.cc api/scrub.cc api/snapshots.cc api/xattrs.cc)

# Compiled once for both libraries. Only ulibfs.h is exported.
add_library(ulibfs_objects OBJECT ${sources})
set_target_properties(ulibfs_objects PROPERTIES
  CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
# A flattened function inlines all that its file defines, which in a unity build is gigabytes.
foreach(source IN LISTS sources)
  file(STRINGS ${source} flattened REGEX "gnu::flatten")
  if(flattened)
    set_source_files_properties(${source} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
  endif()
endforeach()
target_include_directories(ulibfs_objects PRIVATE ${PROJECT_SOURCE_DIR} include)
target_link_libraries(ulibfs_objects PRIVATE PkgConfig::ULIBFS_NEEDS fmt::fmt)
target_precompile_headers(ulibfs_objects PRIVATE
  <algorithm> <array> <atomic> <memory> <optional> <span> <string> <unordered_map> <vector>)

add_library(ulibfs SHARED)
add_library(ulibfs_static STATIC)
add_library(ulibfs::ulibfs ALIAS ulibfs)
add_library(ulibfs::static ALIAS ulibfs_static)
# SOVERSION changes only with a release that breaks programs.
set_target_properties(ulibfs PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0
  LINK_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
set_target_properties(ulibfs_static PROPERTIES OUTPUT_NAME ulibfs EXPORT_NAME static)
# It stays loaded, since it may have installed a handler of SIGBUS.
target_link_options(ulibfs PRIVATE LINKER:-z,defs,-z,nodelete,--no-undefined-version
  LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
foreach(library ulibfs ulibfs_static)
  target_sources(${library} PRIVATE $<TARGET_OBJECTS:ulibfs_objects> $<TARGET_OBJECTS:ppt>)
  set_target_properties(${library} PROPERTIES LINKER_LANGUAGE CXX)
  target_include_directories(${library} PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
  target_link_libraries(${library} PRIVATE PkgConfig::ULIBFS_NEEDS fmt::fmt Threads::Threads)
endforeach()
# For a project that has only C, and so links with the C compiler.
target_link_libraries(ulibfs_static INTERFACE $<INSTALL_INTERFACE:stdc++> $<INSTALL_INTERFACE:m>)
