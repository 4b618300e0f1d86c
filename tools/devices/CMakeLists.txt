pkg_check_modules(DEVICES_NEEDS REQUIRED IMPORTED_TARGET blkid libcxl libdaxctl libkmod libndctl)

add_library(mssdfs_devices STATIC contents.cc cxl.cc module.cc namespaces.cc sysfs.cc users.cc)
target_link_libraries(mssdfs_devices PUBLIC mssdfs_tools PRIVATE PkgConfig::DEVICES_NEEDS)

target_sources(mssdfs PRIVATE attach.cc devices.cc)
target_link_libraries(mssdfs PRIVATE mssdfs_devices)
