mssdfs_add_test(ulibfs_test
  SOURCES api/acl_test.cc api/read_only_test.cc
          api/attributes_test.cc api/directory_test.cc api/file_test.cc api/inode_test.cc
          api/volume_test.cc api/whiteout_test.cc api/xattr_test.cc data/swap_range_test.cc
          engine/lock_costs_test.cc
          engine/lock_test.cc engine/offset_test.cc engine/process_test.cc space/space_test.cc
  LIBRARIES test_volume DEPENDS mssdfs LABELS random)
# The static library supplies the private call, which the shared one does not export.
mssdfs_add_test(ulibfs_requests_test SOURCES volume/inode_requests_test.cc
  LIBRARIES test_volume ulibfs ulibfs_static DEPENDS mssdfs)
mssdfs_add_test(ulibfs_directory_test SOURCES names/directory_shape_test.cc
  LIBRARIES fault_images LABELS random threads)
mssdfs_add_test(ulibfs_compare_test
  SOURCES api/compare_test.cc LIBRARIES test_comparison LABELS random)
mssdfs_add_test(ulibfs_concurrency_test SOURCES engine/concurrency_test.cc engine/many_threads_test.cc
          check/scrub_race_test.cc
  LIBRARIES test_volume LABELS random threads)
mssdfs_add_test(ulibfs_spill_test SOURCES data/spill_test.cc data/write_back_test.cc
  LIBRARIES test_volume LABELS random threads)
mssdfs_add_test(ulibfs_full_test
  SOURCES data/full_volume_test.cc LIBRARIES test_volume LABELS random)
mssdfs_add_test(ulibfs_mapping_test
  SOURCES mapping/mapping_model_test.cc mapping/mapping_test.cc mapping/segment_test.cc
          mapping/copies_test.cc
  LIBRARIES test_volume LABELS random)
# Alone, since it replaces malloc.
mssdfs_add_test(ulibfs_fast_path_test SOURCES data/fast_path_test.cc LIBRARIES test_volume)
# Alone, since it write-protects the whole process.
mssdfs_add_test(ulibfs_sharing_test
  SOURCES sharing/shared_lines.cc sharing/shared_lines_test.cc sharing/store_watch.cc
  LIBRARIES test_volume fmt::fmt)
mssdfs_add_test(ulibfs_fallback_test
  SOURCES device/fallback_test.cc ${PROJECT_SOURCE_DIR}/ulibfs/device/block/direct_io.cc LIBRARIES test_volume)
# The library and its tests each have a kKiB.
set_target_properties(ulibfs_fallback_test PROPERTIES UNITY_BUILD OFF)
mssdfs_add_test(ulibfs_domain_test SOURCES device/domain_test.cc LIBRARIES ulibfs_static)
mssdfs_add_test(ulibfs_wrapper_test SOURCES api/wrapper_test.cc LIBRARIES test_volume)

add_subdirectory(leveldb)
add_subdirectory(check)
add_subdirectory(data)
add_subdirectory(snapshots)
add_subdirectory(preload)
