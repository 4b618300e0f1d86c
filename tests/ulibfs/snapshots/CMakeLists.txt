mssdfs_add_test(ulibfs_snapshot_test SOURCES clone_test.cc model_test.cc snapshot_test.cc
  LIBRARIES test_volume fmt::fmt LABELS random)
