mssdfs_add_test(leveldb_test
  SOURCES database_test.cc env_test.cc
  LIBRARIES ulibfs_leveldb test_volume
  LABELS threads)
