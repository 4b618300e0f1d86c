mssdfs_add_test(ulibfs_data_test SOURCES device_traffic_test.cc host_cache_test.cc line_diff_test.cc
  mapped_flush_test.cc
  LIBRARIES fault_images LABELS random)
