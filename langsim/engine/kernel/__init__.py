"""The compiled simulator. A change to any file here makes it compile again."""
