if(NOT TARGET leveldb::leveldb)
  find_package(leveldb REQUIRED)
endif()

# Apart from libulibfs, so that only LevelDB's users need LevelDB. They also link one of `ulibfs`
# and `ulibfs_static`.
add_library(ulibfs_leveldb STATIC buffered_writer.cc volume_env.cc)
add_library(ulibfs::leveldb ALIAS ulibfs_leveldb)
set_target_properties(ulibfs_leveldb PROPERTIES OUTPUT_NAME ulibfs-leveldb EXPORT_NAME leveldb)
target_include_directories(ulibfs_leveldb
  PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/ulibfs/include> PRIVATE ${PROJECT_SOURCE_DIR})
target_link_libraries(ulibfs_leveldb PUBLIC leveldb::leveldb)
