# These define the port themselves, so they never link ulibfs.
add_library(ppt_test_support OBJECT test_media.cc test_zone.cc zone_model.cc)
target_link_libraries(ppt_test_support PRIVATE test_support)
mssdfs_use_test_headers(ppt_test_support)

mssdfs_add_test(ppt_test SOURCES damage_test.cc groups_test.cc growth_test.cc mapping_test.cc
  power_cut_test.cc
  LIBRARIES ppt ppt_test_support LABELS random)
mssdfs_add_test(ppt_race_test SOURCES race_test.cc LIBRARIES ppt ppt_test_support LABELS threads)
# This one has the library's own locks and port.
mssdfs_add_test(ppt_locks_test SOURCES locks_test.cc LIBRARIES ulibfs_static LABELS random threads)
