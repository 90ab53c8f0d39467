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

/// Unmaps the pages of the binary's code. Most ran only for the start, such as the compiler and the
/// parsers, and the system can then reclaim them first. What runs again comes back by itself.
#[allow(unsafe_code)]
pub fn release_startup_code() {
    #[cfg(target_os = "linux")]
    {
        let here = release_startup_code as fn() as usize;
        let own_code = |line: &str| {
            let (start, end) = line.split_once(" r-xp ")?.0.split_once('-')?;
            let range = usize::from_str_radix(start, 16).ok()?..usize::from_str_radix(end, 16).ok()?;
            range.contains(&here).then_some(range)
        };
        if let Some(code) =
            std::fs::read_to_string("/proc/self/maps").unwrap_or_default().lines().find_map(own_code)
        {
            // SAFETY: the range maps a file and was never writable, so its pages are read back as they were.
            _ = unsafe {
                rustix::mm::madvise(code.start as *mut _, code.len(), rustix::mm::Advice::LinuxDontNeed)
            };
        }
    }
}
