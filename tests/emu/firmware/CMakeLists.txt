if(NOT TARGET mssdfs_firmware)
  return()
endif()

mssdfs_add_test(firmware_test SOURCES firmware_test.cc flat_array_test.cc sim_device_test.cc
  LIBRARIES mssdfs_firmware LABELS random)
