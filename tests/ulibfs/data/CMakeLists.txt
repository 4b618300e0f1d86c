mssdfs_add_test(ulibfs_data_test SOURCES device_traffic_test.cc host_cache_test.cc range_locks_test.cc line_diff_test.cc
  mapped_flush_test.cc block_map_test.cc promotion_test.cc compaction_test.cc dirty_pages_test.cc
  first_write_test.cc ordering_points_test.cc
  LIBRARIES fault_images PkgConfig::ULIBFS_NEEDS LABELS random)
mssdfs_add_test(ulibfs_pin_test SOURCES pin_test.cc LIBRARIES test_volume PkgConfig::ULIBFS_NEEDS)
