mssdfs_add_test(ulibfs_test
  SOURCES attributes_test.cc directory_test.cc file_test.cc lock_test.cc process_test.cc
          space_test.cc swap_range_test.cc volume_test.cc inode_test.cc xattr_test.cc
          lock_costs_test.cc offset_test.cc
  LIBRARIES test_volume DEPENDS mssdfs LABELS random)
mssdfs_add_test(ulibfs_compare_test SOURCES compare_test.cc LIBRARIES test_comparison LABELS random)
mssdfs_add_test(ulibfs_concurrency_test SOURCES concurrency_test.cc
  LIBRARIES test_volume LABELS random threads)
mssdfs_add_test(ulibfs_spill_test SOURCES spill_test.cc write_back_test.cc
  LIBRARIES test_volume LABELS random threads)
mssdfs_add_test(ulibfs_full_test SOURCES full_volume_test.cc LIBRARIES test_volume LABELS random)
mssdfs_add_test(ulibfs_mapping_test SOURCES mapping_model_test.cc mapping_test.cc segment_test.cc
  LIBRARIES test_volume LABELS random)
# Alone, since it replaces malloc.
mssdfs_add_test(ulibfs_fast_path_test SOURCES fast_path_test.cc LIBRARIES test_volume)
mssdfs_add_test(ulibfs_fallback_test
  SOURCES fallback_test.cc ${PROJECT_SOURCE_DIR}/ulibfs/device/direct_io.cc LIBRARIES test_volume)
# The library and its tests each have a kKiB.
set_target_properties(ulibfs_fallback_test PROPERTIES UNITY_BUILD OFF)
mssdfs_add_test(ulibfs_wrapper_test SOURCES wrapper_test.cc LIBRARIES test_volume)

add_subdirectory(leveldb)
add_subdirectory(check)
add_subdirectory(data)
add_subdirectory(preload)
