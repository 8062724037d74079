if(CONFIG_CELLGAUGE)
    get_filename_component(root "${CMAKE_CURRENT_LIST_DIR}" DIRECTORY)
    file(GLOB sources CONFIGURE_DEPENDS "${root}/src/*.c" "${root}/can/*.c")

    zephyr_library_named(cellgauge)
    zephyr_library_sources(${sources})
    zephyr_include_directories("${root}/include" "${root}/can")
    zephyr_compile_definitions_ifdef(CONFIG_CELLGAUGE_DOUBLE CELLGAUGE_DOUBLE)
endif()
