// What the page shows of each resource. The first column names a record. `input` is left out where the server decides.

const name = { field: 'name', label: 'Name', input: 'text', required: true };
const device = [
  { field: 'serial', label: 'Serial', input: 'text', required: true },
  { field: 'ownerId', label: 'Owner', input: 'link', to: 'User' },
];

export const COLUMNS = {
  User: [
    name,
    { field: 'initials', label: 'Initials' },
    { field: 'type', label: 'Type', input: 'enum', values: ['employee', 'contractor'] },
    { field: 'email', label: 'Email', input: 'email' },
    { field: 'role', label: 'Role', input: 'enum', values: ['member', 'lead', 'admin'] },
    { field: 'isActive', label: 'Active', input: 'checkbox' },
    { field: 'birthday', label: 'Birthday', input: 'date' },
    { field: 'startsAt', label: 'Starts at', input: 'time' },
    { field: 'reviewedAt', label: 'Reviewed', input: 'datetime-local' },
    { field: 'vacationDays', label: 'Vacation days', input: 'number', required: true, subclass: 'employee' },
    { field: 'hourlyRate', label: 'Hourly rate', input: 'number', required: true, subclass: 'contractor' },
    { field: 'teamId', label: 'Team', input: 'link', to: 'Team' },
    { field: 'skillIds', label: 'Skills', input: 'links', to: 'Skill' },
  ],
  Team: [
    name,
    { field: 'color', label: 'Color', input: 'color' },
    { field: 'handbook', label: 'Handbook', input: 'file' },
    { field: 'memberIds', label: 'Members', to: 'User' },
  ],
  Skill: [name, { field: 'userIds', label: 'Users', to: 'User' }],
  Laptop: [...device, { field: 'memoryGb', label: 'Memory in GB', input: 'number', required: true }],
  Phone: [...device, { field: 'number', label: 'Number', input: 'tel', required: true }],
};
