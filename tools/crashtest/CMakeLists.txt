find_package(leveldb REQUIRED)

# Everything but the command line, so that tests can link it.
add_library(mssdfs_crashtest STATIC boot.cc campaign.cc database.cc driver.cc explorer.cc fixture.cc
  formatting.cc full_calls.cc full_fixture.cc image.cc mapped_calls.cc
  model.cc operation.cc outcomes.cc random_calls.cc rig.cc scenarios.cc
  modelled_drive.cc record_queue.cc repairing.cc sequences.cc state_id.cc tree.cc tree_promise.cc write_cache.cc)
target_link_libraries(mssdfs_crashtest PUBLIC mssdfs_firmware ulibfs_leveldb mssdfs_tools leveldb::leveldb)
target_precompile_headers(mssdfs_crashtest PRIVATE
  <algorithm> <atomic> <fmt/core.h> <functional> <map> <memory> <optional> <set> <span> <string>
  <unordered_set> <vector>)
# Tables that are built once, and slow to compile at -O2. At -O0 their copies of std::string's
# functions would replace the library's for the whole program.
if(NOT MSSDFS_SANITIZE)
  set_source_files_properties(fixture.cc scenarios.cc PROPERTIES COMPILE_OPTIONS -O1
    SKIP_PRECOMPILE_HEADERS ON)
endif()
