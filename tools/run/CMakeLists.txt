target_sources(mssdfs PRIVATE reach.cc run.cc supervisor.cc)
if(TARGET ulibfs_preload)
  add_dependencies(mssdfs ulibfs_preload)
endif()
