# Static, since it damages volumes through the library's own layers.
mssdfs_add_test(ulibfs_fsck_test SOURCES fsck_test.cc repair_test.cc sample_volume.cc undo_test.cc
  LIBRARIES ulibfs_static fmt::fmt)
