mssdfs_add_test(leveldb_test
  SOURCES database_test.cc env_test.cc tsan_options.cc
  LIBRARIES ulibfs_leveldb test_volume
  LABELS threads)
