//! Gives memory back to the system.

/// glibc keeps what a compilation or an import has freed, which can be most of the process.
pub fn release() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        // SAFETY: this is glibc's signature, and any thread may call it with any number.
        #[allow(unsafe_code)]
        unsafe extern "C" {
            safe fn malloc_trim(keep: usize) -> std::ffi::c_int;
        }
        malloc_trim(0);
    }
}

/// Unmaps the binary's code and constants. Most served only the start, such as the compiler and the
/// bundled plugins, and the system can then reclaim them first. What is used again comes back by itself.
#[allow(unsafe_code)]
pub fn release_startup_code() {
    #[cfg(target_os = "linux")]
    {
        let (maps, binary) = (std::fs::read_to_string("/proc/self/maps"), std::env::current_exe());
        let (Ok(maps), Some(binary)) = (maps, binary.as_ref().ok().and_then(|path| path.to_str())) else {
            return;
        };
        // The file's start and its code. Its other read-only part holds addresses that the loader wrote.
        let parts = maps.lines().filter(|line| line.ends_with(binary));
        for line in parts.filter(|line| line.contains(" r--p 00000000 ") || line.contains(" r-xp ")) {
            let mut bounds = line.split([' ', '-']).map(|number| usize::from_str_radix(number, 16));
            if let (Some(Ok(start)), Some(Ok(end))) = (bounds.next(), bounds.next()) {
                // SAFETY: the range maps a file and was never written to, so its pages are read back as they were.
                _ = unsafe {
                    rustix::mm::madvise(start as *mut _, end - start, rustix::mm::Advice::LinuxDontNeed)
                };
            }
        }
    }
}
