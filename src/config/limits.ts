/** The largest config, and the largest file that one may name. */
export const MAX_FILE_BYTES = 16 * 1024 * 1024
